# With ADALLOC_API_KEY=... in .env: docker compose up --build --scale worker=2
x-adalloc: &adalloc
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 35s # longer than ADALLOC_DRAIN_SECONDS
  depends_on:
    redis:
      condition: service_healthy

services:
  redis: # It publishes no port: only the other two services reach it.
    image: redis:7
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    restart: unless-stopped
    volumes:
      - store:/data
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      start_period: 60s

  api:
    <<: *adalloc
    command: [api, --host, 0.0.0.0]
    environment:
      ADALLOC_REDIS_URL: redis://redis:6379/0
      ADALLOC_API_KEY: ${ADALLOC_API_KEY:?set ADALLOC_API_KEY in .env to a long random text}
      ADALLOC_POLICY_KEY: ${ADALLOC_POLICY_KEY:-}
    ports:
      - "8000:8000"
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      start_period: 30s

  worker:
    <<: *adalloc
    command: [worker]
    environment:
      ADALLOC_REDIS_URL: redis://redis:6379/0
      ADALLOC_THREADS: ${ADALLOC_THREADS:-}
    healthcheck:
      test: [CMD, python, -m, worker.health]
      interval: 30s
      start_period: 180s

volumes:
  store:

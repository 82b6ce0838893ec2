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
  redis: # It publishes no port: only the other services reach it.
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
      ADALLOC_PUBLIC_URL: ${ADALLOC_PUBLIC_URL:-}
    ports:
      - "8000:8000"
    healthcheck: &answers
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      start_period: 30s

  front: # It has only the routes that browsers call, and no key.
    <<: *adalloc
    command: [api, --host, 0.0.0.0, --public, --processes, "${FRONT_PROCESSES:-1}"]
    environment:
      ADALLOC_REDIS_URL: redis://redis:6379/0
      ADALLOC_PUBLIC_URL: ${ADALLOC_PUBLIC_URL:-}
      ADALLOC_COUNTRY_HEADER: ${ADALLOC_COUNTRY_HEADER:-}
      ADALLOC_CLIENT_PLACEMENTS: ${ADALLOC_CLIENT_PLACEMENTS:-3600}
      # A proxy on this host, which alone reaches the port, calls from Docker's own network.
      FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-172.16.0.0/12,192.168.0.0/16}
    ports:
      - "127.0.0.1:8001:8000"
    healthcheck: *answers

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

"""Browser sign-ins. A token is stored only as a digest under the API key, so a new key ends all."""

import hmac
import secrets

from adalloc.clock import HOUR
from adalloc.store import keys
from adalloc.store.connection import Redis

SESSION_SECONDS = 12 * HOUR


class Sessions:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis

    def open(self, api_key: str) -> str:
        token = secrets.token_urlsafe(32)
        self._redis.set(_key(api_key, token), 1, ex=SESSION_SECONDS)
        return token

    def is_open(self, api_key: str, token: str) -> bool:
        return bool(self._redis.exists(_key(api_key, token)))

    def close(self, api_key: str, token: str) -> None:
        self._redis.delete(_key(api_key, token))


def _key(api_key: str, token: str) -> str:
    return keys.session(hmac.new(api_key.encode(), token.encode(), "sha256").hexdigest())

"""A token carries all that an event needs, so that any replica can count it, after any restart."""

import binascii
import math
import re
import secrets
import struct
import time
from base64 import urlsafe_b64decode, urlsafe_b64encode
from hashlib import blake2b
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from adalloc.clock import HOUR

FORMAT = 1
SECRET_BYTES = 32
USER_BYTES = 12
NO_USER = bytes(USER_BYTES)
MAX_LENGTH = 6_500
"""No token is longer, since the names and features in it are limited."""
_BOOK = re.compile(r"([\w.-]{1,100})\.", re.ASCII)
_HEAD = struct.Struct(f"<BIIIq?dI{USER_BYTES}sQIHHH")


class Token(NamedTuple):
    issuer: int
    """A replica draws a new one each hour, and numbers its tokens from 0 under it."""
    serial: int
    issued: int
    """This is the wall clock's time, and `second` is the decision's."""
    second: int
    awaits_events: bool
    """Otherwise the decision was counted when it was made, and its events only teach rates."""
    market_cpm: float | None
    bid: str | None = None
    creative: str | None = None
    sample: int = 0
    """This is the user's number in the book's sample, or 0 if the page is not in it."""
    user: bytes = NO_USER
    """This is the keyed hash of the user's id, if the winner has a frequency cap."""
    keep: int = 0
    """That cap needs an impression for so many seconds."""
    group: int = 0
    """The win is of this group of a representative mix."""
    line: str | None = None
    """The ledger knows the bid by this key, if that is not its id."""
    features: bytes = b""
    """The book learns its supply by these."""

    @property
    def number(self) -> int:
        return self.issuer << 32 | self.serial


def find_book(token: str) -> str | None:
    """Gives the name of the book that a token claims to be from."""
    return found[1] if (found := _BOOK.match(token)) else None


class Signer:
    """It encrypts tokens as well as signs them, so that they tell a browser nothing.

    Only the book's name stands before that, since an event's address has nothing else to say it.
    """

    def __init__(self, secret: bytes, book: str = "") -> None:
        self._prefix = f"{book}." if book else ""
        self._cipher = AESSIV(blake2b(key=secret, person=b"tokens", digest_size=32).digest())
        self._users = blake2b(key=secret, person=b"users", digest_size=USER_BYTES)
        self._issuer, self._serial, self._renew_at = 0, 0, -math.inf

    def hash_user(self, user: str) -> bytes:
        hashed = self._users.copy()
        hashed.update(user.encode(errors="surrogatepass"))
        return hashed.digest()

    def draw_number(self) -> tuple[int, int, int]:
        """Gives the next token's issuer, serial and time of issue."""
        if (now := time.time()) >= self._renew_at:
            self._issuer, self._serial, self._renew_at = secrets.randbits(31), 0, now + HOUR
        self._serial += 1
        return self._issuer, self._serial - 1, int(now)

    def sign(self, token: Token) -> str:
        names = [(name or "").encode() for name in (token.bid, token.creative, token.line)]
        price = math.nan if token.market_cpm is None else token.market_cpm
        head = _HEAD.pack(FORMAT, *token[:5], price, *token[8:12], *map(len, names))
        sealed = self._cipher.encrypt(b"".join([head, *names, token.features]), None)
        return self._prefix + urlsafe_b64encode(sealed).rstrip(b"=").decode()

    def read(self, text: str) -> Token | None:
        """Gives None for whatever this book did not sign, to the letter."""
        if len(text) > MAX_LENGTH or not text.startswith(self._prefix):
            return None
        text = text[len(self._prefix) :]
        try:
            sealed = urlsafe_b64decode(text + "==")
            data = self._cipher.decrypt(sealed, None)
        except (binascii.Error, ValueError, InvalidTag):
            return None
        if data[0] != FORMAT or urlsafe_b64encode(sealed).rstrip(b"=").decode() != text:
            return None
        head, names, at = _HEAD.unpack_from(data), [], _HEAD.size
        for length in head[-3:]:
            names.append(data[at : (at := at + length)].decode() or None)
        price = None if math.isnan(head[6]) else head[6]
        return Token._make((*head[1:6], price, *names[:2], *head[7:11], names[2], data[at:]))

import random
import re
from base64 import urlsafe_b64decode

from adalloc.serving.pages.tokens import MAX_LENGTH, Signer, Token

SIGNER = Signer(b"a" * 32)


def make_token(**fields):
    return Token(*SIGNER.draw_number(), 1_800_000_000, True, 1.25)._replace(**fields)


def test_a_token_gives_back_all_that_went_in_and_shows_none_of_it():
    user = SIGNER.hash_user("u7")
    token = make_token(bid="bänk", creative="wide", user=user, keep=90, features=b'{"geo":"US"}')
    text = SIGNER.sign(token)
    assert re.fullmatch(r"[\w-]+", text, re.ASCII)
    assert SIGNER.read(text) == Signer(b"a" * 32).read(text) == token
    assert not any(part in urlsafe_b64decode(text + "==") for part in (user, b"wide", b"geo"))


def test_the_longest_token_is_read():
    token = make_token(bid="🙂" * 200, creative="🙂" * 200, line="🙂" * 220, features=b"x" * 2000)
    assert len(text := SIGNER.sign(token)) <= MAX_LENGTH
    assert SIGNER.read(text) == token


def test_a_forged_cut_or_foreign_token_is_not_read():
    text, rng = SIGNER.sign(make_token(bid="bank")), random.Random(0)
    forged = [text[:at] + rng.choice("Az0-_=+/ é\0") + text[at + 1 :] for at in range(len(text))]
    forged += [text[:at] for at in range(len(text))] + [text + end for end in ("A", "=", " ")]
    assert not any(SIGNER.read(each) for each in forged if each != text)
    assert Signer(b"b" * 32).read(text) is None

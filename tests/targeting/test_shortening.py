import pytest

from adalloc.targeting import describe, parse_text, shortened


@pytest.mark.parametrize(
    ("text", "short"),
    [
        ("site = A and site != B", "site = A"),
        ("site in (A, B) and os = x and site not in (B, C)", "site = A and os = x"),
        ("site in (A, B) and site in (B, C)", "site = B"),
        ("site = A and not (site in (A, B) and os = x)", "site = A and os != x"),
        ("hour >= 18 and hour >= 6 and not hour < 3", "hour >= 18"),
        ("site = A or site != A", "everything"),
        ("site = A and site = B", "nothing"),
        ("interest = golf and interest != cars", "interest = golf and interest != cars"),
    ],
)
def test_each_thing_is_said_once(text, short):
    assert describe(shortened(parse_text(text), {"site", "os", "hour"})) == short

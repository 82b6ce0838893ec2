"""What one user has seen of the frequency-capped bids.

A user's record is a string of entries, one for each win: the bid's tag, the second of the decision,
and a mark that is 0 once the win is a delivery. The store settles a held win by its bytes alone.
"""

from collections.abc import Iterator
from hashlib import blake2b

from adalloc.clock import DAY, HOUR
from adalloc.schema import Policy
from adalloc.schema.policy import Caps
from adalloc.serving.calendar import Calendar
from adalloc.serving.ledger import HOLD_SECONDS

TAG, SECOND, MARK = 4, 5, 2
ENTRY = TAG + SECOND + MARK
DELIVERED = bytes(MARK)
ENDLESS_FLIGHT = 90 * DAY
"""A cap for a flight with no end forgets an impression after so long."""


def tag_bid(bid: str) -> bytes:
    return blake2b(bid.encode(errors="replace"), digest_size=TAG).digest()


def write_entry(bid: str, second: int, serial: int | None) -> bytes:
    """A win that is held is marked by its token's `serial`."""
    mark = 0 if serial is None else serial % (256**MARK - 1) + 1
    return tag_bid(bid) + second.to_bytes(SECOND) + mark.to_bytes(MARK)


def settle(record: bytes, held: bytes, *, is_delivered: bool) -> bytes:
    """Takes a held entry out of a record, and adds it as a delivery if it is one."""
    entries = list(_split(record))
    if held in entries:
        entries.remove(held)
    return b"".join(entries) + (held[:-MARK] + DELIVERED) * is_delivered


class FrequencyCaps:
    def __init__(self, policy: Policy, caps: dict[str, Caps], calendar: Calendar) -> None:
        assert policy.steering
        self.bids, self._calendar = caps, calendar
        self._named = {tag_bid(bid): bid for bid in caps}
        self._flights = {bid.id: bid.flight for bid in policy.steering.bids if bid.flight}
        self._windows: dict[str, tuple[float, float]] = {}

    def find_room(self, record: bytes, time: float) -> dict[str, int]:
        """Maps each bid in the record to how many more times its caps let the user see it."""
        seen: dict[str, list[int]] = {}
        for tag, second, is_held in _read(record):
            if tag in self._named and not (is_held and second + HOLD_SECONDS <= time):
                seen.setdefault(self._named[tag], []).append(second)
        return {
            bid: min(
                most - sum(start <= second < end for second in seconds)
                for window, most in self.bids[bid].items()
                for start, end in [self._find_window(bid, window, time)]
            )
            for bid, seconds in seen.items()
        }

    def trim(self, record: bytes, time: float) -> tuple[bytes, float]:
        """Keeps the entries that a cap still needs, and gives the time until which it does."""
        kept, last = [], time
        for entry, (tag, second, is_held) in zip(_split(record), _read(record), strict=True):
            if is_held:
                end: float = second + HOLD_SECONDS
            elif tag in self._named:
                end = self.find_expiry(self._named[tag], second)
            else:  # Another replica may have a newer plan, with this bid in it.
                end = second + HOUR
            if end > time:
                kept.append(entry)
                last = max(last, end)
        return b"".join(kept), last

    def find_expiry(self, bid: str, time: float) -> float:
        """Gives the time until which an impression counts towards any of the bid's caps."""
        return max(self._find_window(bid, window, time)[1] for window in self.bids[bid])

    def _find_window(self, bid: str, window: str, time: float) -> tuple[float, float]:
        if window == "flight":
            start, end = self._flights.get(bid, (0, None))
            return start, time + ENDLESS_FLIGHT if end is None else end
        start, end = self._windows.get(window, (0, 0))
        if not start <= time < end:
            start, end = self._windows[window] = self._calendar.find_window(window, time)
        return start, end


def _split(record: bytes) -> Iterator[bytes]:
    return (record[at : at + ENTRY] for at in range(0, len(record), ENTRY))


def _read(record: bytes) -> Iterator[tuple[bytes, int, bool]]:
    for entry in _split(record):
        yield entry[:TAG], int.from_bytes(entry[TAG:-MARK]), entry[-MARK:] != DELIVERED

"""The largest problem that adalloc takes. docs/limits.md states each figure."""

MAX_NUMBER = 1e15
MAX_NAME_LENGTH = 200
MAX_BIDS = 100_000
MAX_PERIODS = 10_000
MAX_BID_PERIODS = 20_000_000
MAX_TABLE_ROWS = 2_000_000
MAX_PLANNED_ROWS = 20_000_000
"""Distinct rows, once each is split by the hours and weekdays that bids target."""
MAX_MEMORY = 8 * 2**30
"""It limits the bytes that a problem is estimated to need."""
MAX_TARGETING_DEPTH = 32
MAX_TARGETING_SIZE = 100_000
"""It limits the tests and values in one targeting."""
MAX_TARGETING_TEXT = 1_000_000
MAX_MIX_GROUPS = 1_000
"""It limits the value combinations that one bid's `representative` term keeps in proportion."""
MAX_CHANNELS = 1_024
MAX_TIME_LIMIT = 86_400
MAX_AD_REQUESTS = 2_000
MAX_PLACEMENTS = 50
"""It limits one page. One call may have `MAX_EVENTS` placements in all."""
MAX_EVENTS = 10_000
MAX_SIZES = 50
MAX_REQUEST_FEATURES = 500
MAX_FAULTS = 50
"""One refusal lists at most this many faults."""

"""Lengths of time. A name with no unit is in seconds."""

HOUR = 3_600
DAY_HOURS = 24
WEEK_HOURS = 7 * DAY_HOURS
DAY = DAY_HOURS * HOUR
DAY_MINUTES = DAY // 60
STEP_HOURS = {"hour": 1, "day": DAY_HOURS, "week": WEEK_HOURS}

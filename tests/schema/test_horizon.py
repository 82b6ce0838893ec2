import pickle
import re
import zoneinfo
from importlib.resources import files

import pytest

from adalloc.schema import Horizon
from adalloc.schema.horizon import zone_named
from tests.manual import ROOT


@pytest.mark.parametrize(
    ("start", "step", "zone", "hours"),
    [
        ("2027-03-13", "day", "America/New_York", [24, 23, 24]),
        ("2027-11-06", "day", "America/New_York", [24, 25, 24]),
        ("2027-03-22", "week", "Europe/Berlin", [167, 168, 168]),
        ("2027-11-07T00:00", "hour", "America/New_York", [1, 1, 1]),
        ("2027-09-04", "day", "America/Santiago", [24, 23, 24]),
        ("2027-09-05", "day", "America/Santiago", [23, 24, 24]),
    ],
)
def test_periods_follow_the_local_clock(start, step, zone, hours):
    horizon = Horizon(start=start, periods=3, step=step, timezone=zone)
    assert [len(horizon.hours_in(period)) for period in range(3)] == hours


def test_the_repeated_hour_is_two_periods():
    horizon = Horizon(start="2027-11-07T01:00", periods=2, step="hour", timezone="America/New_York")
    assert horizon.local_boundaries() == [
        "2027-11-07T01:00:00-04:00",
        "2027-11-07T01:00:00-05:00",
        "2027-11-07T02:00:00-05:00",
    ]


def test_a_start_with_an_offset_is_read_in_the_horizons_zone():
    horizon = Horizon(start="2027-02-28T18:30:00Z", periods=1, timezone="Asia/Kolkata")
    assert horizon.local_boundaries()[0] == "2027-03-01T00:00:00+05:30"


@pytest.mark.parametrize("name", ["localtime", "right/UTC", "posix/UTC", "zone.tab", "../zones"])
def test_only_the_packages_zone_names_are_known(name):
    with pytest.raises(ValueError, match="unknown time zone"):
        Horizon(start="2027-01-01", periods=1, timezone=name)


def test_the_hosts_zone_files_are_not_read(tmp_path):
    (tmp_path / "Asia").mkdir()
    (tmp_path / "Asia/Tokyo").write_bytes(files("tzdata").joinpath("zoneinfo/UTC").read_bytes())
    zoneinfo.reset_tzpath([tmp_path])
    zoneinfo.ZoneInfo.clear_cache()
    zone_named.cache_clear()
    try:
        horizon = Horizon(start="2027-01-01", periods=1, timezone="Asia/Tokyo")
        assert horizon.local_boundaries()[0] == "2027-01-01T00:00:00+09:00"
        assert pickle.loads(pickle.dumps(horizon.zone)) is horizon.zone
    finally:
        zoneinfo.reset_tzpath()


def test_no_part_asks_the_host_for_a_zone():
    sources = [
        path for part in ("adalloc", "app", "worker") for path in (ROOT / part).rglob("*.py")
    ]
    asking = re.compile(r"(?<!`)ZoneInfo\(|available_timezones")
    assert [path for path in sources if asking.search(path.read_text("utf-8"))] == []

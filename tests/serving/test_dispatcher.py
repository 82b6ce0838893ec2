import copy
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from random import Random

import numpy as np
import pytest

from adalloc import Dispatcher, InvalidInputError
from adalloc.serving import conditions
from adalloc.targeting import matches
from tests.serving.policies import NOON, in_order, policy_of, random_features, random_tree

GEO = {"feature": "geo", "in": ["US"]}
POLICY = policy_of([{"bid": "us", "targeting": GEO, "frequency_cap": 2}, "rest"], in_order(0, 1))


def test_dispatch_imports_no_solver():
    code = """
import pkgutil, sys, adalloc
adalloc.Dispatcher
for module in pkgutil.iter_modules(adalloc.serving.__path__, "adalloc.serving."):
    __import__(module.name)
assert not {"pyomo", "highspy", "adalloc.engine", "numba", "scipy"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_targeting_means_what_its_plain_definition_says():
    random = Random(1)
    for _ in range(60):
        trees = [random_tree(random) for _ in range(4)]
        lines = [{"bid": str(index), "targeting": tree} for index, tree in enumerate(trees)]
        channels = [random_tree(random), random_tree(random)]
        dispatcher = Dispatcher(policy_of(lines, in_order(0, 1, 2, 3), channels=channels))
        impressions = [random_features(random) for _ in range(50)]
        expected = []
        for features in impressions:
            channel = next((f"c{i}" for i, c in enumerate(channels) if matches(c, features)), None)
            bid = next((str(i) for i, t in enumerate(trees) if matches(t, features)), None)
            expected.append((channel and bid, channel))
        for _ in range(2):  # the second time from remembered values
            assert [dispatcher.decide(each, NOON)[:2] for each in impressions] == expected
        columns = {n: [each.get(n) for each in impressions] for n in set().union(*impressions)}
        found = dispatcher.decide_columns(columns, NOON)
        assert list(zip(found.bid, found.channel, strict=True)) == expected


def test_a_seed_repeats_the_decisions():
    policy = policy_of(["a", "b"], in_order(0, 1, rates=[0.5, 0.5]))

    def decisions(seed):
        return Dispatcher(policy, seed=seed).decide_many([{"time": NOON}] * 100)

    assert decisions(1) == decisions(1) != decisions(2)


@pytest.mark.parametrize(
    ("time", "reason"),
    [
        ("2027-03-01T08:59", "before_horizon"),
        (" 2027-03-01 09:00 ", "waterfall"),
        (datetime(2027, 3, 2, 8, 59), "waterfall"),
        (datetime(2027, 3, 2, tzinfo=UTC), "after_horizon"),
        ("0001-01-01T00:00:00+23:00", "before_horizon"),
        ("9999-12-31T23:59:59-23:00", "after_horizon"),
    ],
)
def test_a_time_with_no_offset_is_in_the_policys_zone(time, reason):
    policy = POLICY | {"timezone": "Asia/Tokyo", "derived_features": ["hour"]}
    assert Dispatcher(policy).decide({}, time).reason == reason


def test_no_time_means_now():
    now, hour = datetime.now(UTC), timedelta(hours=1)
    policy = POLICY | {"period_starts": [str(now - hour)], "end": str(now + hour)}
    assert Dispatcher(policy).decide({"geo": "US"}).bid == "us"


def test_the_caller_gives_an_hour_that_is_not_derived():
    line = {"bid": "late", "targeting": {"feature": "hour", "gte": 20}}
    dispatcher = Dispatcher(policy_of([line], in_order(0)))
    assert dispatcher.decide({"hour": 21}, NOON).bid == "late"
    assert dispatcher.decide({}, "2027-03-01T21:00").bid is None


def test_numpy_values_and_sets_are_read():
    line = {"bid": "a", "targeting": {"feature": "site", "in": [351]}}
    dispatcher = Dispatcher(policy_of([line], in_order(0)))
    for value in (np.int64(351), np.float32(351), np.str_("351"), np.array([1, 351]), {351}):
        assert dispatcher.decide({"site": value}, NOON).bid == "a"


def test_what_is_remembered_stays_bounded(monkeypatch):
    monkeypatch.setattr(conditions, "REMEMBERED_VALUES", 10)
    monkeypatch.setattr(conditions, "REMEMBERED_LAYOUTS", 10)
    dispatcher = Dispatcher(POLICY)
    for index in range(50):
        assert dispatcher.decide({"geo": f"g{index}", f"f{index}": 1}, NOON).bid == "rest"
    assert dispatcher.decide({"geo": "US"}, NOON).bid == "us"
    assert len(dispatcher._server.policy.reader.tests.features["geo"].remembered) == 10
    assert len(dispatcher._server.policy.reader.tests._layouts) <= 10


@pytest.mark.parametrize(
    ("impression", "pointer"),
    [
        ("US", ""),
        ({"feature": {}}, "/feature"),
        ({"features": ["geo"]}, "/features"),
        ({"features": {"geo": {"code": "US"}}}, "/features/geo"),
        ({"features": {"geo": [["US"]]}}, "/features/geo"),
        ({"time": "yesterday"}, "/time"),
        ({"time": 1803859200}, "/time"),
        ({"exclude": "us"}, "/exclude"),
        ({"exclude": [["us"]]}, "/exclude"),
        ({"seen": ["us"]}, "/seen"),
        ({"seen": {"us": "2"}}, "/seen/us"),
        ({"seen": {"us": -1}}, "/seen/us"),
        ({"seen": {"us": float("nan")}}, "/seen/us"),
    ],
)
def test_a_bad_impression_is_pointed_at(impression, pointer):
    with pytest.raises(InvalidInputError) as refusal:
        Dispatcher(POLICY).decide_many([{}, impression])
    assert refusal.value.faults[0].pointer == f"/impressions/1{pointer}"


def test_a_newer_format_is_refused_for_that_reason():
    with pytest.raises(InvalidInputError, match=r"format 3.*newer adalloc"):
        Dispatcher({"format": 3, "rules": []})


@pytest.mark.parametrize(
    ("pointer", "value"),
    [
        ("/timezone", "Mars/Olympus"),
        ("/derived_features", ["season"]),
        ("/end", "soon"),
        ("/period_starts", ["2027-04-01"]),
        ("/lines/0/targeting", {"xor": []}),
        ("/lines/0/targeting", {"feature": "geo", "in": "US"}),
        ("/lines/0/targeting", {"feature": "age", "gte": "18"}),
        ("/channels/0/targeting", {"all": [None]}),
        ("/channels/0/periods", []),
        ("/channels/0/periods/0/spare", [2]),
        ("/channels/0/periods/0/waterfalls", in_order(0) + in_order(1)),
        ("/channels/0/periods/0/waterfalls/0/lines", [-1]),
        ("/channels/0/periods/0/waterfalls/0/rates", [0.5]),
        ("/channels/0/periods/0/waterfalls/0/rates", [0.5, float("nan")]),
    ],
)
def test_a_bad_policy_is_pointed_at(pointer, value):
    policy = place = copy.deepcopy(POLICY)
    *path, field = pointer.split("/")[1:]
    for part in path:
        place = place[int(part) if part.isdigit() else part]
    place[field] = value
    with pytest.raises(InvalidInputError) as refusal:
        Dispatcher(policy)
    assert refusal.value.faults[0].pointer == pointer


@pytest.mark.parametrize("zone", ["localtime", "right/Etc/GMT-9", "posix/Asia/Tokyo"])
def test_a_stored_policy_that_names_a_hosts_own_zone_still_opens(zone):
    policy = policy_of([{"bid": "a", "targeting": {"feature": "hour", "in": [21]}}], in_order(0))
    policy |= {"timezone": zone, "derived_features": ["hour"], "end": "2027-03-02T09:00+09:00"}
    assert Dispatcher(policy).decide({}, NOON).bid == "a"

from collections import Counter
from datetime import datetime, timedelta
from random import Random

import numpy as np
import pytest

from adalloc import Dispatcher, InvalidInputError
from adalloc.serving import columnar
from tests.serving.policies import NOON, in_order, policy_of, random_features, random_policy


@pytest.mark.parametrize("seed", range(4))
def test_columns_are_decided_like_single_impressions(seed, monkeypatch):
    monkeypatch.setattr(columnar, "MAX_CHUNK", 3001)
    random = Random(seed)
    policy = random_policy(random)
    policy["lines"][1]["frequency_cap"] = 2
    impressions = [random_features(random) for _ in range(100)] * 100
    counts = [random.randrange(4) for _ in impressions]
    dispatcher = Dispatcher(policy, seed=seed)
    singly = Counter(
        dispatcher.decide(features, NOON, ["b0"], {"b1": count})
        for features, count in zip(impressions, counts, strict=True)
    )
    columns = {name: [each.get(name) for each in impressions] for name in set().union(*impressions)}
    found = dispatcher.decide_columns(columns, NOON, ["b0"], {"b1": counts})
    together = Counter(zip(*found, strict=True))
    for decision in singly | together:
        one, other = singly[decision], together[decision]
        assert abs(one - other) <= 5 * (one + other) ** 0.5, decision


@pytest.mark.parametrize(
    "column",
    [
        np.array(["7", "8", "9"] * 500 + ["1"]),
        np.array(["1", "22", " 1", "1 "]),
        np.array([" 1  ", "long text"], np.dtypes.StringDType()),
        np.array(["1", "false", "fals", "False!", "1"])[::-1],
        np.array(["false", "falsť", "1"]),
        np.array([" 1", "a text of some length"]),
        np.arange(50) % 20,
        np.arange(40.0)[::-1],
        np.array([1.5, np.nan, 1], np.float32),
        np.array([True, False]),
        np.array([[1, 2], [3, 4]]),
        np.array([], str),
    ],
    ids=lambda column: f"{column.dtype}{column.shape}",
)
def test_each_kind_of_array(column):
    line = {"bid": "a", "targeting": {"feature": "x", "in": [1, False]}}
    dispatcher = Dispatcher(policy_of([line], in_order(0)))
    expected = [dispatcher.decide({"x": value}, NOON).bid for value in column.tolist()]
    assert dispatcher.decide_columns({"X": column}, NOON).bid.tolist() == expected


def test_each_kind_of_time():
    line = {"bid": "late", "targeting": {"feature": "hour", "gte": 20}}
    policy = policy_of([line], in_order(0), periods=2)
    dispatcher = Dispatcher(policy | {"timezone": "Asia/Kolkata", "derived_features": ["hour"]})
    local = [datetime(2027, 3, 1) + timedelta(minutes=13 * step) for step in range(300)]
    texts = [f"{moment.isoformat()}+05:30" for moment in local]
    seconds = np.array([datetime.fromisoformat(text).timestamp() for text in texts])
    expected = [dispatcher.decide({}, moment) for moment in local]
    assert len({decision.reason for decision in expected}) == 4
    for times in (local, texts, seconds, np.array(local, "M8[ns]")):
        assert list(zip(*dispatcher.decide_columns({}, times), strict=True)) == expected


def test_a_policy_with_no_lines():
    found = Dispatcher(policy_of([], [])).decide_columns({"x": [1]}, NOON)
    assert list(zip(*found, strict=True)) == [(None, "c0", "no_winner")]


@pytest.mark.parametrize(
    ("arguments", "pointer"),
    [
        ({"features": [{"x": 1}]}, "/features"),
        ({"features": {"x": "US"}}, "/features/x"),
        ({"features": {"x": [1, 2], "y": [1]}}, "/features/y"),
        ({"features": {"x": [{}]}}, "/features/x"),
        ({"time": [NOON]}, "/time"),
        ({"time": np.array([np.nan, 1])}, "/time"),
        ({"seen": {"a": [1]}}, "/seen/a"),
        ({"seen": {"a": [1, None]}}, "/seen/a"),
    ],
)
def test_bad_columns_are_pointed_at(arguments, pointer):
    line = {"bid": "a", "targeting": {"feature": "x", "in": [1]}, "frequency_cap": 1}
    dispatcher = Dispatcher(policy_of([line], in_order(0)))
    with pytest.raises(InvalidInputError) as refusal:
        dispatcher.decide_columns(**{"features": {"x": [1, 2]}} | arguments)
    assert refusal.value.faults[0].pointer == pointer

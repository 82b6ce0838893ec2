from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from adalloc.supply.rows import Column, Rows
from adalloc.targeting import (
    TargetingError,
    all_of,
    any_of,
    checked,
    describe,
    matches,
    negation,
    parse_text,
    shortened,
    spell,
)

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)

FEATURES = ["geo", "ad unit", "not", "in"]
VALUES = ["US", " us", "or", 'a"b\\', "a, b", 7, "7", 2.5, -1, True]

value_tests = st.fixed_dictionaries(
    {"feature": st.sampled_from(FEATURES), "in": st.lists(st.sampled_from(VALUES), max_size=3)}
)
range_tests = st.builds(
    lambda feature, operator, bound: {"feature": feature, operator: bound},
    st.sampled_from(FEATURES),
    st.sampled_from(["gte", "gt", "lte", "lt"]),
    st.sampled_from([7, 2.5, -1, 1e-7, 1e15]),
)
trees = st.recursive(
    value_tests | range_tests,
    lambda inner: st.one_of(
        st.fixed_dictionaries({"not": inner}),
        st.fixed_dictionaries({"all": st.lists(inner, min_size=1, max_size=3)}),
        st.fixed_dictionaries({"any": st.lists(inner, min_size=1, max_size=3)}),
    ),
    max_leaves=8,
)
CELLS = [None, *VALUES, ["US", 7], [-1, "or"]]
IMPRESSIONS = [
    {
        name: CELLS[(index * (1 + place) + index // 13 * place) % 13]
        for place, name in enumerate(FEATURES)
    }
    for index in range(52)
]
TOKENS = [
    "geo",
    "in",
    "not",
    "and",
    "or",
    "(",
    ")",
    "[",
    "]",
    ",",
    "=",
    "<",
    ">=",
    "1e99",
    '"',
    "\\",
]
texts = st.text(st.characters()) | st.lists(st.sampled_from(TOKENS), max_size=12).map(" ".join)
names = st.text().filter(str.strip)


def matched(tree):
    return [matches(tree, impression) for impression in IMPRESSIONS]


@seeded
@given(trees)
def test_a_description_parses_to_a_tree_that_matches_the_same(tree):
    assert matched(parse_text(describe(tree))) == matched(tree)


@seeded
@given(names, names)
def test_any_name_and_value_survive_a_round_trip(feature, value):
    parsed = parse_text(describe({"feature": feature, "in": [value]}))
    assert parsed == {"feature": spell(feature), "in": [spell(value)]}


@settings(seeded, max_examples=300)
@given(texts)
def test_any_text_gives_a_tree_or_an_explanation(text):
    try:
        tree = parse_text(text)
    except TargetingError as error:
        assert str(error).encode()
    else:
        assert not text.strip() if tree is None else checked(tree) == tree


@seeded
@given(trees)
def test_rows_match_as_single_impressions_do(tree):
    columns = {name: Column.of(each[name] for each in IMPRESSIONS) for name in FEATURES}
    rows = Rows.from_masses(columns, [[1] * len(IMPRESSIONS)])
    assert rows.matching(tree).tolist() == matched(tree)


@seeded
@given(st.none() | trees, st.none() | trees)
def test_trees_combine_as_their_matches_do(left, right):
    pairs = list(zip(matched(left), matched(right), strict=True))
    assert matched(all_of(left, right)) == [a and b for a, b in pairs]
    assert matched(any_of(left, right)) == [a or b for a, b in pairs]
    assert matched(negation(left)) == [not a for a, _ in pairs]


one_feature = st.fixed_dictionaries(
    {"feature": st.just("geo"), "in": st.lists(st.sampled_from(VALUES), max_size=4)}
) | range_tests.map(lambda test: test | {"feature": "geo"})
repetitive = st.recursive(
    one_feature | one_feature.map(negation),
    lambda inner: st.builds(
        lambda joint, parts, negated: {"not": {joint: parts}} if negated else {joint: parts},
        st.sampled_from(["all", "any"]),
        st.lists(inner, min_size=2, max_size=4),
        st.booleans(),
    ),
    max_leaves=8,
)


@settings(seeded, max_examples=200)
@given(repetitive)
def test_a_shortened_tree_matches_the_same(tree):
    assert matched(shortened(tree, ())) == matched(tree)
    short = shortened(tree, {"geo"})
    for value in [None, "other", 0, 100, *VALUES]:
        assert matches(short, {"geo": value}) == matches(tree, {"geo": value})

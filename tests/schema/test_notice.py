"""Warnings keep their codes and subjects wherever they go, and the docs list every code."""

import ast
import copy
import pickle
import re
from datetime import date
from pathlib import Path

import pytest

import adalloc
from adalloc.schema import Plan, Quote
from adalloc.schema.notice import notice_of, reword, warning
from adalloc.supply.files import Reading, UploadedSupply

ROOT = Path(__file__).parents[2]
PROBLEM = {
    "horizon": {"start": "2027-03-01", "periods": 2},
    "supply": {"kind": "table", "rows": [{"features": {"geo": "US"}, "impressions": 1000}]},
    "bids": [
        {"id": "big", "cpm": 2, "guarantee": {"impressions": 5000}},
        {"id": "lost", "cpm": 1, "targeting": "geo = FR"},
    ],
}


@pytest.fixture(scope="module")
def result():
    return adalloc.solve(PROBLEM)


def subjects(notices):
    return [(notice.code, notice.bids) for notice in notices]


def test_the_docs_list_exactly_the_codes_in_the_source():
    sources = [path for top in ("adalloc", "app", "worker") for path in (ROOT / top).rglob("*.py")]
    used = {
        node.args[0].value
        for path in sources
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call)
        and len(node.args) == 2
        and isinstance(node.args[0], ast.Constant)
        and re.fullmatch(r"warning|.*(warnings|notes|found)\)?\.add", ast.unparse(node.func))
    }
    section = (ROOT / "docs/api.md").read_text().split("## Warnings")[1].split("\n## ")[0]
    rows = [line for line in section.splitlines() if line.startswith("|")]
    assert sorted(re.findall("`([a-z_]+)`", "".join(rows))) == sorted({*used, "general"})


def test_validation_gives_strings_that_carry_their_notices():
    warnings = adalloc.validate(PROBLEM)
    assert warnings[1] == "Bid 'lost' matches no impressions in its flight."
    assert subjects(map(notice_of, warnings)) == [
        ("unknown_values", ["lost"]),
        ("no_match", ["lost"]),
    ]


@pytest.mark.parametrize(
    "travel",
    [
        lambda plan: Plan.model_validate_json(plan.model_dump_json()),
        lambda plan: Plan.model_validate(plan.model_dump(mode="json")),
        lambda plan: Plan(**dict(plan)),
        lambda plan: pickle.loads(pickle.dumps(plan)),
        copy.deepcopy,
    ],
)
def test_notices_survive_storage_and_copying(result, travel):
    assert subjects(travel(result.plan).notices) == [
        ("unknown_values", ["lost"]),
        ("no_match", ["lost"]),
    ]


def test_notices_follow_any_change_to_the_warnings(result):
    plan = result.plan.model_copy()
    plan.warnings = ["Mine.", reword(plan.warnings[1], "It matches nothing.")]
    sent = plan.model_dump(mode="json")
    assert [notice["detail"] for notice in sent["notices"]] == sent["warnings"]
    assert subjects(plan.notices) == [("general", []), ("no_match", ["lost"])]


def test_a_plan_of_an_earlier_release_gains_the_derived_fields(result):
    stored = result.plan.model_dump(exclude={"notices": True, "bids": {0: {"short", "at_risk"}}})
    stored["warnings"] = [f"{text} " for text in stored["warnings"]]
    sent = Plan.model_validate(stored).model_dump()
    assert [notice["code"] for notice in sent["notices"]] == ["general", "general"]
    assert [(bid["short"], bid["at_risk"]) for bid in sent["bids"]] == [
        (True, True),
        (False, False),
    ]


@pytest.mark.parametrize(
    ("guarantee", "shortfall", "short"), [(1e6, 0.4, False), (1e6, 0.6, True), (1, 0.4, True)]
)
def test_a_shortfall_is_short_unless_it_is_rounding(result, guarantee, shortfall, short):
    changes = {"guarantee": guarantee, "shortfall": shortfall}
    assert result.plan.bids[0].model_copy(update=changes).short is short


def test_a_quote_warns_only_of_its_own_bid(result):
    quote = adalloc.quote(PROBLEM, result, {"bid": {"id": "new", "targeting": "geo = DE"}})
    quote = Quote.model_validate_json(quote.model_dump_json())
    assert subjects(quote.notices) == [("unknown_values", ["new"])]


def test_a_bid_sheet_names_its_bids_columns_and_parameters(tmp_path):
    (tmp_path / "bids.csv").write_text("id,cpm,quantity\na,0,\nb,2,5000\n")
    sheet = adalloc.read_bids(tmp_path / "bids.csv", start=date(2027, 1, 1))
    found = {notice.code: notice for notice in sheet.notices}
    guess = found["goal_column_assumed"]
    assert (guess.columns, guess.parameters) == (["quantity"], ["columns", "ignore"])
    assert found["house_assumed"].bids == ["a"]


def test_a_stored_supply_keeps_its_codes(tmp_path):
    (tmp_path / "report.csv").write_text("geo,impressions,revenue (cents)\nUS,1000,200\n")
    supply = UploadedSupply.from_bytes(adalloc.read_supply(tmp_path / "report.csv").to_bytes())
    assert [notice.code for notice in supply.reading.notices] == ["no_times"]
    stored = {"kind": "stored", "id": "file", "span_days": 1, "market_prices": True}
    [notice] = map(notice_of, adalloc.validate(PROBLEM | {"supply": stored}, supply=supply)[:1])
    assert (notice.code, notice.columns) == ("unit_assumed", ["revenue (cents)"])
    earlier = Reading.model_validate_json(supply.reading.model_dump_json(exclude={"notices"}))
    assert earlier.notices == supply.reading.notices


def test_a_warning_is_equal_to_its_text():
    assert {warning("no_bids", "None."), "None."} == {"None."}

"""The examples in docs/problem.md and docs/terms.md run, and give the figures under them."""

import json
import re
from pathlib import Path
from typing import get_args

import pytest

import adalloc
from adalloc.files import load_problem
from adalloc.schema import Channels, Plan
from adalloc.schema.plan import Limit, StopReason
from adalloc.targeting import parse_text
from tests.engine.audit import close

DOCS = Path(__file__).parents[2] / "docs"
PROBLEM, PLAN, TERMS = (
    (DOCS / f"{name}.md").read_text("utf-8") for name in ("problem", "plan", "terms")
)
REFERENCE = PROBLEM + PLAN
EXAMPLES = {
    section.partition("\n")[0]: section
    for section in re.split(r"^#+ ", REFERENCE + TERMS, flags=re.MULTILINE)
    if "```" in section
}
FIGURES = {
    "Impressions by period": lambda bid: bid.impressions_by_period,
    "Spend": lambda bid: [bid.spend],
    "Shortfall": lambda bid: [bid.shortfall],
    "Bonuses": lambda bid: [sum(won.payment for won in bid.bonuses_won)],
}


def numbers(cell):
    return [float(part.replace(",", "")) for part in cell.split("/")]


@pytest.mark.parametrize("heading", EXAMPLES)
def test_an_example_gives_its_table_and_value(heading):
    _, source, outcome = re.split(r"```\w*", EXAMPLES[heading])
    plan = adalloc.solve(load_problem(source.encode(), yaml=True)).plan
    header, *rows = (
        line.split(" | ") for line in re.findall(r"^\| (.*) \|$", outcome, re.MULTILINE)
    )
    assert [row[0] for row in rows] == [bid.id for bid in plan.bids]
    for bid, row in zip(plan.bids, rows, strict=True):
        for column, cell in zip(header[1:], row[1:], strict=True):
            assert FIGURES[column](bid) == close(numbers(cell)), (bid.id, column)
    assert [plan.value] == close(numbers(re.search(r"value is \*\*(.+?)\*\*", outcome)[1]))


def test_each_targeting_text_parses_to_the_tree_beside_it():
    pairs = re.findall(r"^\| `(.+)` \| `(\{.+\})` \|$", REFERENCE, re.MULTILINE)
    assert pairs
    assert [parse_text(text) for text, _ in pairs] == [json.loads(tree) for _, tree in pairs]


def test_every_field_and_code_is_in_the_reference():
    names = {*get_args(Limit), *get_args(StopReason)}
    for model in (adalloc.Problem, Plan, Channels):
        schema = model.model_json_schema(mode="serialization")
        for shape in (schema, *schema["$defs"].values()):
            names.update(shape.get("properties", ()))
    assert [name for name in names if f"`{name}`" not in REFERENCE] == []

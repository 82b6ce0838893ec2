"""What `adalloc solve` prints."""

from collections.abc import Iterable
from datetime import timedelta

from rich import box
from rich.console import Console
from rich.table import Table

from adalloc.schema import Horizon, Plan
from adalloc.schema.plan import BidPlan
from adalloc.supply.files import Reading
from app.cli.inputs import Inputs
from app.cli.terminal import printable

MOST_BIDS = 25
MOST_NOTES = 15
_STOPS = {
    "time_limit": "The search reached its time limit; --time-limit allows it longer.",
    "cancelled": "The search was stopped early; this is the best plan that it had found.",
}


def print_inputs(out: Console, inputs: Inputs) -> None:
    facts = _reading_facts(inputs.supply.reading) if inputs.supply else []
    horizon = _horizon(inputs.problem.horizon)
    if inputs.horizon_was_chosen:
        horizon += "; to change it, use --start, --end, --step or --timezone"
    facts += [("Horizon", horizon), ("Bids", f"{len(inputs.problem.bids):,}")]
    if columns := inputs.sheet_columns.items():
        facts.append(("Their columns", ", ".join(f"{name} ({term})" for name, term in columns)))
    _print_facts(out, facts)


def print_plan(out: Console, plan: Plan) -> None:
    out.print()
    _print_facts(out, _plan_facts(plan))
    if plan.stopped_by in _STOPS:
        out.print(_STOPS[plan.stopped_by])
    if plan.bids:
        out.print()
        out.print(_bid_table(plan.bids))
    if len(plan.bids) > MOST_BIDS:
        out.print(f"and {len(plan.bids) - MOST_BIDS:,} more; --out DIR writes them all")
    short = [
        f"{bid.id} is {bid.shortfall:,.0f} short. {bid.explanation}"
        for bid in sorted(plan.bids, key=lambda bid: -bid.penalty)
        if bid.short
    ]
    _print_notes(out, "Guarantees that fall short", short)
    _print_notes(out, "Warnings", plan.warnings)


def _reading_facts(reading: Reading) -> list[tuple[str, str]]:
    span = f", {reading.start} to {reading.end}" if reading.start else ""
    facts = [
        (
            "Supply",
            f"{reading.name}: a {reading.kind} of {reading.impressions:,.0f} impressions{span}",
        )
    ]
    for title, roles in (
        ("Features", ["feature"]),
        ("Read", ["count", "time", "user"]),
        ("Not used", ["measure", "id", "ignored"]),
    ):
        if found := [
            f"{column.name} ({column.distinct if column.role == 'feature' else column.role})"
            for column in reading.columns
            if column.role in roles and column.name != reading.revenue_column
        ]:
            facts.append((title, ", ".join(found)))
    if reading.revenue_column:
        facts.append(("Revenue", f"{reading.revenue_column}, which --market-prices reads"))
    if reading.skipped:
        facts.append(
            ("Skipped rows", ", ".join(f"{s.rows:,} ({s.reason})" for s in reading.skipped))
        )
    if test := reading.backtest:
        errors = f"{test.total_error:.1%} in all and {test.error:.1%} by feature value"
        facts.append(("Back-test", f"over its last {test.days} days the daily error is {errors}"))
    return facts


def _horizon(horizon: Horizon) -> str:
    first = horizon.boundaries[0].astimezone(horizon.zone)
    last = (horizon.boundaries[-1] - timedelta(minutes=1)).astimezone(horizon.zone)
    style = "%Y-%m-%d %H:%M" if horizon.step == "hour" else "%Y-%m-%d"
    steps = f"{horizon.periods:,} {horizon.step}{'s' * (horizon.periods > 1)}"
    return f"{first:{style}} to {last:{style}}, {steps}, {horizon.timezone}"


def _plan_facts(plan: Plan) -> list[tuple[str, str]]:
    value = f"{plan.value:,.2f}" + (f" ± {plan.standard_error:,.2f}" if plan.standard_error else "")
    baseline = f"{plan.highest_price_value:,.2f}"
    if plan.highest_price_value > 0:
        gain = plan.value / plan.highest_price_value - 1
        change = f"{abs(gain):.1%} {'less' if gain < 0 else 'more'}"
        baseline += f" (the plan earns {change if abs(gain) >= 5e-4 else 'the same'})"
    earnings = plan.earnings.model_dump() | {"penalties": -plan.earnings.penalties}
    supply = sum(plan.supply_by_period)
    sold = f", {1 - sum(plan.unsold_by_period) / supply:.1%} of them sold" if supply else ""
    return [
        ("Value", value),
        (
            "Made of",
            ", ".join(f"{name} {x:,.2f}" for name, x in earnings.items() if abs(x) >= 0.005)
            or "nothing",
        ),
        ("Best possible", f"at most {plan.upper_bound:,.2f} (gap {plan.gap:.2%})"),
        ("Highest price first", baseline),
        ("Impressions", f"{supply:,.0f}{sold}"),
        ("Solved in", f"{plan.seconds:.1f} s"),
    ]


def _bid_table(bids: list[BidPlan]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("Bid", overflow="fold")
    has_chances = any(bid.chance is not None for bid in bids)
    for title in ("CPM", "Impressions", "Goal", *["Chance"] * has_chances, "Spend"):
        table.add_column(title, justify="right", no_wrap=True)
    table.add_column("Limited by", no_wrap=True)
    for bid in sorted(bids, key=lambda bid: (not bid.short, -bid.spend))[:MOST_BIDS]:
        table.add_row(
            printable(bid.id),
            f"{bid.cpm:,.2f}" if bid.cpm >= 0.1 or not bid.cpm else f"{bid.cpm:.2g}",
            f"{bid.impressions:,.0f}",
            "" if bid.goal is None else f"{bid.goal:,.0f}",
            *["" if bid.chance is None else f"{bid.chance:.0%}"] * has_chances,
            f"{bid.spend:,.2f}",
            bid.limited_by.replace("_", " "),
            style="yellow" if bid.short else None,
        )
    return table


def _print_facts(out: Console, facts: Iterable[tuple[str, str]]) -> None:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for title, text in facts:
        grid.add_row(title, printable(text))
    out.print(grid)


def _print_notes(out: Console, title: str, notes: list[str]) -> None:
    if not notes:
        return
    out.print(f"\n{title}", style="bold")
    for note in notes[:MOST_NOTES]:
        out.print(f"- {printable(note)}", soft_wrap=True)
    if len(notes) > MOST_NOTES:
        out.print(f"and {len(notes) - MOST_NOTES:,} more; --out DIR writes them all")

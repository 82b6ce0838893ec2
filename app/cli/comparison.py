"""What `adalloc simulate` prints."""

from rich import box
from rich.console import Console
from rich.table import Table

from adalloc.simulation.comparison import Outcome, Simulation
from app.cli.summary import MOST_BIDS, MOST_NOTES
from app.cli.terminal import printable

_TITLES = {
    "book": "Running book",
    "policy": "Policy",
    "pacer": "Pacer",
    "high_water_mark": "High water mark",
    "highest_price_first": "Highest price first",
}
"""The columns come in this order."""
_TRAFFIC = {"log": "the log", "forecast": "the forecast", "sample": "a sample of the forecast"}


def print_simulation(out: Console, found: Simulation) -> None:
    pages = f" on {found.pages:,.0f} pages" if found.pages else ""
    out.print(
        f"\nReplayed {found.supply:,.0f} impressions{pages} from {_TRAFFIC[found.traffic]}.\n"
    )
    outcomes = sorted([*found.running, *found.outcomes], key=lambda o: list(_TITLES).index(o.name))
    out.print(_totals(outcomes, found.hindsight))
    if found.hindsight is not None:
        out.print(f"\nWith hindsight, no policy earns more than {found.hindsight:,.2f}.")
    if found.goals:
        out.print()
        out.print(_deliveries(found, outcomes))
    if len(found.goals) > MOST_BIDS:
        out.print(
            f"and {len(found.goals) - MOST_BIDS:,} more that differ less; --json has them all"
        )
    notes = [*map(_broken, (o for o in outcomes if o.broken_terms)), *found.warnings]
    if notes:
        out.print("\nWarnings", style="bold")
    for note in notes[:MOST_NOTES]:
        out.print(f"- {printable(note)}", soft_wrap=True)
    if len(notes) > MOST_NOTES:
        out.print(f"and {len(notes) - MOST_NOTES:,} more; --json has them all")


def _table(first: str, *figures: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(first, overflow="fold")
    for title in figures:
        table.add_column(title, justify="right", overflow="fold")
    return table


def _totals(outcomes: list[Outcome], hindsight: float | None) -> Table:
    table = _table("", *(_TITLES[outcome.name] for outcome in outcomes))
    policy, *baselines = outcomes
    table.add_row("Value", *(f"{outcome.value:,.2f}" for outcome in outcomes), style="bold")
    if hindsight and hindsight > 0:
        table.add_row("Of hindsight", *(f"{each.value / hindsight:.1%}" for each in outcomes))
    table.add_row(
        f"The {policy.name}'s gain", "", *(_gain(policy.value, b.value) for b in baselines)
    )
    for part in type(policy.earnings).model_fields:
        amounts = [getattr(outcome.earnings, part) for outcome in outcomes]
        if any(amounts):
            sign = -1 if part == "penalties" else 1
            table.add_row(part.capitalize(), *(f"{sign * amount:z,.2f}" for amount in amounts))
    table.add_row("Impressions sold", *(f"{outcome.sold:,.0f}" for outcome in outcomes))
    table.add_row("Short of guarantees", *(f"{outcome.shortfall:,.0f}" for outcome in outcomes))
    if any(outcome.broken_terms for outcome in outcomes):
        table.add_row("Hard terms broken", *(str(len(o.broken_terms)) for o in outcomes))
    return table


def _gain(value: float, baseline: float) -> str:
    return f"{value / baseline - 1:+z.1%}" if baseline > 0 else f"{value - baseline:+z,.2f}"


def _deliveries(found: Simulation, outcomes: list[Outcome]) -> Table:
    titles = ("\n".join(_TITLES[outcome.name].rsplit(" ", 1)) for outcome in outcomes)
    table = _table("Impressions by bid", "Goal", *titles)
    served = {bid: [outcome.impressions[bid] for outcome in outcomes] for bid in found.goals}
    for bid in sorted(served, key=lambda bid: min(served[bid]) - max(served[bid]))[:MOST_BIDS]:
        figures = (found.goals[bid], *served[bid])
        table.add_row(printable(bid), *("" if x is None else f"{x:,.0f}" for x in figures))
    return table


def _broken(outcome: Outcome) -> str:
    terms = "; ".join(outcome.broken_terms[:3]) + "; and more" * (len(outcome.broken_terms) > 3)
    cause = "on this traffic" if outcome.name in ("policy", "book") else "that it cannot see"
    return (
        f"{_TITLES[outcome.name]} breaks hard terms {cause}, at no cost to its value here: {terms}."
    )

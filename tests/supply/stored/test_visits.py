from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from adalloc.supply.files import ReadOptions, UploadedSupply, read_supply
from adalloc.supply.reports import sampling

START = datetime(2027, 1, 1, tzinfo=UTC)


def log(days=30, users=40):
    """Each user sees a page of two placements each day."""
    for page in range(days * users):
        time = START + timedelta(days=page // users, seconds=page % users * 2153)
        for position in ("top", "side"):
            yield {
                "time": f"{time:%Y-%m-%dT%H:%M:%S}",
                "user_id": f"u{page % users}",
                "page_view_id": f"p{page}",
                "cohort": f"c{page % users}",
                "position": position,
                "viewable": "yes" if position == "top" else "no",
                "clicked": int(page % 10 == 0),
                "revenue": 0.002 if position == "top" else 0.001,
            }


@pytest.fixture
def read(tmp_path):
    def read(rows, without=(), **options):
        rows = [{name: cell for name, cell in row.items() if name not in without} for row in rows]
        lines = [",".join(map(str, row)) for row in (rows[0], *(row.values() for row in rows))]
        (path := tmp_path / "log").write_text("\n".join(lines))
        return UploadedSupply.from_bytes(read_supply(path, ReadOptions(**options)).to_bytes())

    return read


def cells(visits, feature):
    column = visits.columns[feature]
    return [column.cells[code][0] for code in column.codes]


def test_the_last_four_weeks_are_kept_row_by_row(read):
    supply = read(log())
    visits, last = supply.visits, list(log())[-28 * 80 :]
    assert set(supply.values()) == {"cohort", "position"}
    assert (visits.weight, visits.has_users, visits.has_pages) == (1, True, True)
    times = [
        f"{datetime.fromtimestamp(second, UTC):%Y-%m-%dT%H:%M:%S}" for second in visits.seconds
    ]
    assert times == [row["time"] for row in last]
    assert cells(visits, "position") == [row["position"] for row in last]
    assert visits.cpm == pytest.approx([1000 * row["revenue"] for row in last])
    assert visits.viewable.tolist() == [row["viewable"] == "yes" for row in last]
    assert visits.clicks.tolist() == [row["clicked"] for row in last]
    assert set(np.bincount(visits.page)) == {2}
    assert len(set(zip(visits.user, cells(visits, "cohort"), strict=True))) == 40


def test_a_long_log_is_thinned_by_whole_users_or_else_whole_pages(read, monkeypatch):
    monkeypatch.setattr(sampling, "MAX_ROWS", 601)
    visits = read(log()).visits
    assert Counter(np.bincount(visits.user)) == {56: 10}
    assert visits.weight == 4
    visits = read(log(), without=["user_id"]).visits
    assert Counter(np.bincount(visits.page)) == {2: 300}
    assert not visits.has_users


def test_without_page_ids_a_page_is_a_users_rows_of_one_second(read):
    visits = read(log(days=2), without=["page_view_id"]).visits
    assert not visits.has_pages
    assert set(np.bincount(visits.page)) == {2}
    assert read(log(days=2), without=["page_view_id", "user_id"]).visits is None


def test_direct_sales_have_no_market_price(read):
    supply = read(log(days=2))
    visits = supply.with_prices({"feature": "position", "in": ["top"]}).visits
    assert np.isnan(visits.cpm).tolist() == [cell == "top" for cell in cells(visits, "position")]
    assert not np.isnan(supply.visits.cpm).any()


def test_a_report_gives_rates_by_segment(read):
    names = ("Date", "Unit", "Impressions", "Viewable impressions", "Clicks")
    rows = [
        ("2027-01-01", "a", 100, 70, 1),
        ("2027-01-02", "a", 300, "", 3),
        ("2027-01-01", "b", 50, 5, 0),
    ]
    rates = read([dict(zip(names, row, strict=True)) for row in rows]).rates({"unit"})
    assert cells(rates, "unit") == ["a", "b"]
    assert rates.viewable / rates.impressions == pytest.approx([0.7, 0.1])
    assert rates.clicks == pytest.approx([4, 0])

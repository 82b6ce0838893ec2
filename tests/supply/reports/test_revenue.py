"""Market prices from a column of revenue or eCPM."""

import pytest
from pytest import approx

from tests.supply.reports.readings import refused, warns_of
from tests.workbooks import xlsx


def report(header, first, second):
    return f"geo;impressions;{header}\nUS;3000;{first}\nCA;1000;{second}\n"


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Revenue", "6", "10"),
        ("Estimated earnings (USD)", "$6.00", "$10.00"),
        ("Umsatz", "6,00 €", "10,00 €"),
        ("Total CPM and CPC revenue", "6", "10"),
        ("Revenue (cents)", "600", "1000"),
        ("Revenue (thousands)", "0.006", "0.01"),
        ("revenue_micros", "6000000", "10000000"),
        ("Column.AD_EXCHANGE_REVENUE", "6000000", "10000000"),
        ("eCPM", "2", "10"),
        ("Impression RPM", "2.00", "10.00"),
        ("Revenue (eCPM)", "2", "10"),
    ],
)
def test_each_spelling_gives_the_same_mean_price(read, header, first, second):
    supply = read(report(header, first, second))
    assert (supply.reading.revenue_column, supply.reading.mean_cpm) == (header, approx(4))
    assert not warns_of(supply, "mean CPM")


@pytest.mark.parametrize(
    "header",
    ["Page RPM", "Revenue share", "Floor CPM", "Direct revenue", "Revenue per user", "Cost"],
)
def test_other_money_is_no_market_price(read, header):
    assert read(report(header, 6, 10)).reading.revenue_column is None


def test_revenue_is_preferred_to_a_rounded_ecpm_unless_told(read):
    content = report("eCPM;Revenue", "1;6", "1;10")
    assert read(content).reading.mean_cpm == approx(4)
    assert read(content, revenue_column="ecpm").reading.mean_cpm == approx(1)
    assert read(content, revenue_column="none").reading.mean_cpm is None


def test_a_column_of_nothing_but_zeros_is_passed_over_unless_told(read):
    assert read(report("Total revenue;eCPM", "0;2", "0;10")).reading.revenue_column == "eCPM"
    assert read(report("Revenue", 0, 0), revenue_column="revenue").reading.mean_cpm == 0


def test_a_named_column_of_unknown_meaning_is_a_sum_with_a_warning(read):
    supply = read(report("Payout", 6, 10), revenue_column="payout")
    assert supply.reading.mean_cpm == approx(4)
    assert warns_of(supply, "as what each row earned in all")


def test_a_named_column_may_be_per_thousand(read):
    header = "Payout per 1000"
    assert read(report(header, 2, 10), revenue_column=header).reading.mean_cpm == approx(4)


def test_a_named_column_without_amounts_is_refused(read):
    fault = refused(read, report("Payout", "high", "low"), revenue_column="payout")
    assert fault.parameter == "revenue_column"


def test_unmarked_millionths_are_a_guess(read):
    supply = read(report("Revenue", 6_000_000, 10_000_000))
    assert supply.reading.mean_cpm == approx(4)
    assert warns_of(supply, "read in millionths")


def test_an_unlikely_price_is_pointed_out(read):
    assert warns_of(read(report("Revenue", 6000.5, 9999.5)), "mean CPM of 4,000")


def test_two_currencies_give_no_prices(read):
    supply = read(report("Revenue", "$6", "€10"))
    assert supply.reading.mean_cpm is None
    assert warns_of(supply, "one currency")


@pytest.mark.parametrize(
    ("cell", "is_reported"), [("", False), ("-", False), ("-5", True), ("tbc", True)]
)
def test_a_row_with_no_amount_keeps_its_traffic_and_has_no_price(read, cell, is_reported):
    supply = read(report("Revenue", 6, cell))
    assert (supply.reading.impressions, supply.reading.mean_cpm) == (4000, approx(2))
    assert warns_of(supply, "1,000 impressions without a price") == is_reported


def test_an_amount_that_reads_two_ways_names_the_parameter(read):
    content = report("Revenue", "1,500", "2,500")
    assert warns_of(read(content), "`decimal`")
    assert read(content, decimal="comma").reading.mean_cpm == approx(1)
    assert read(report("Revenue;CTR", "1,500;0,5%", "2,500;0,25%")).reading.mean_cpm == approx(1)


def test_totals_and_rows_without_impressions_give_no_price(read):
    content = report("Revenue", 6, 10) + "MX;0;99\nTotal;4000;115\n"
    assert read(content).reading.mean_cpm == approx(4)


@pytest.mark.parametrize(("header", "amount"), [("Revenue", 6), ("eCPM", 2)])
def test_unfilled_impressions_earn_nothing(read, header, amount):
    content = f"geo,impressions,unfilled,{header}\nUS,3000,1000,{amount}\n"
    assert read(content, add_counts=["unfilled"]).reading.mean_cpm == approx(1.5)


def test_a_merged_amount_is_shared_by_its_rows(read):
    rows = [["geo", "impressions", "revenue"], ["US", 3000, 16], ["CA", 1000, None]]
    assert read(xlsx(rows, merged=["C2:C3"])).reading.mean_cpm == approx(4)


def test_in_a_log_each_row_is_one_impression(read):
    log = "time,revenue\n2027-03-01 10:02:11,0.0021\n2027-03-01 10:07:45,0.0059\n"
    assert read(log).reading.mean_cpm == approx(4)

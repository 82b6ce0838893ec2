"""A yield manager's day on a book's page, in a real browser against a real service."""

import re
import uuid
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.app.pages.reading import (
    HOSTILE,
    answer,
    assert_fits_a_phone,
    card,
    choose_file,
    field_error,
    press,
)
from tests.jobs import small_problem
from tests.running import until

TODAY = datetime.now(UTC).date()


def day(offset):
    return (TODAY + timedelta(offset)).isoformat()


class Book:
    """A book as the API has it, and as a colleague would edit it."""

    def __init__(self, service, name):
        self.client, self.address = service.client, f"/v1/books/{name}"
        self.url = f"{service.url}/books/{name}"

    def put(self, path, body):
        reply = self.client.put(self.address + path, json=body)
        assert reply.is_success, reply.text

    def read(self):
        return self.client.get(self.address).json()

    def bids(self):
        return {bid["id"]: bid for bid in self.read()["problem"]["bids"]}

    def planned(self):
        return until(lambda: (book := self.read())["up_to_date"] and not book["planning"] and book)


@pytest.fixture
def books(service):
    """Removes the test's books, which would go on planning."""
    names = []

    def book(name=None):
        names.append(name or uuid.uuid4().hex)
        return Book(service, names[-1])

    yield book
    for name in names:
        service.client.delete(f"/v1/books/{name}")


@pytest.fixture
def unplanned(page, books):
    """Opens the page of a book that plans only when asked."""

    def unplanned(**changes):
        book = books()
        book.put("", {"problem": small_problem(**changes), "plan_every": None})
        page.goto(book.url)
        return book

    return unplanned


def row_of(page, bid):
    return page.locator("#bid-table tr").filter(has=page.get_by_text(bid, exact=True))


def dialog_of(page):
    return page.locator("dialog[open]")


def fill_in(page, values):
    for label, value in values.items():
        dialog_of(page).get_by_label(label, exact=True).fill(value)


def save(page, button="Save the bid"):
    press(page, button)
    expect(dialog_of(page)).to_have_count(0)


def traffic(last_day, us):
    days = [day(last_day - back) for back in range(7)]
    return "date,geo,impressions\n" + "".join(f"{d},US,{us}\n{d},CA,20000\n" for d in days)


def test_the_example_answers_first_and_says_what_a_change_did(page, service, books):
    book = books("example")
    page.goto(service.url)
    press(page, "Open the example as a book")
    risk = page.locator("#risk-table tr", has_text="pelicanreach-air")
    expect(risk).to_contain_text(re.compile("short of its guarantee.*Widen its targeting"))
    stands = book.planned()
    expect(answer(page, "Earned so far")).to_have_text(f"{stands['earned']['value']:,.0f}")
    expect(page.locator("#bid-table .small-chart")).to_have_count(15)

    press(page, "stridewick-shoes")
    shoes = next(bid for bid in stands["bids"] if bid["id"] == "stridewick-shoes")
    legend = page.locator("#schedule-legend")
    expect(legend).to_contain_text(f"Delivered so far{shoes['delivered']:,.0f}")
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    two_days = sum(shoes["delivered_by_period"][:2])
    expect(legend).to_contain_text(f"Delivered{two_days:,.0f}Due by its end{3_400_000 / 7:,.0f}")

    press(page, "Pause tarnwick-suv")
    expect(row_of(page, "tarnwick-suv")).to_contain_text("Paused")
    change = book.planned()["last_change"]
    assert change["value_after"] < change["value_before"]
    expect(page.locator("#effect")).to_contain_text(
        f"from {change['value_before']:,.0f} to {change['value_after']:,.0f}"
    )
    moved = [bid["id"] for bid in change["bids"]]
    expect(page.locator("#move-table td.name")).to_have_text(moved[:5])
    assert_fits_a_phone(page)
    assert not re.search("NaN|undefined|null|Infinity", page.locator("main").inner_html())

    page.get_by_role("link", name="Plans").click()
    expect(page.locator("#books tr", has_text="example")).to_contain_text("Up to date")


def test_from_a_plan_through_the_days_files_to_a_booking(page, service, books):
    supply = service.client.post("/v1/supplies", content=traffic(-3, 100_000)).json()["id"]
    flight = {"start": day(-2), "end": day(7)}
    bank = {"id": "bank", "cpm": 6, "guarantee": {"impressions": 300_000}, **flight}
    problem = {
        "horizon": {"start": day(-2), "periods": 10},
        "supply": {"kind": "stored", "id": supply},
        "bids": [bank, {"id": "old", "cpm": 1}],
    }
    job = service.post(problem, params={"name": "Märch Deals.xlsx", "warning": "Row 9 is odd."})
    book = books("march-deals")
    page.goto(f"{service.url}/jobs/{job}")
    expect(page.locator("#plan-warnings")).to_contain_text("Row 9 is odd.")
    press(page, "Run as a book")
    page.wait_for_url(book.url)
    expect(page.locator("#book-warnings")).to_contain_text("Row 9 is odd.")

    press(page, "Upload a delivery report")
    choose_file(page, "Delivery report", "date,line item,impressions\nsoon,bank,5\n")
    press(page, "Count the report")
    expect(dialog_of(page).locator(".error p")).to_have_count(1)
    rows = f"{day(-2)},bank,20000\n{day(-1)},bank,25000\n{day(-1)},stray,7\n"
    choose_file(page, "Delivery report", "date,line item,impressions\n" + rows, "fixed.csv")
    expect(dialog_of(page).locator(".difference tbody tr")).to_have_text(["bank045,000+45,000"])
    assert not book.read()["sources"]
    save(page, "Count the report")
    expect(page.locator("#news")).to_contain_text(re.compile("Counted 45,000 .* no bid .?stray"))
    expect(answer(page, "Earned so far")).to_have_text("270")
    expect(row_of(page, "bank")).to_contain_text("% behind")
    assert book.read()["counts"] == "reports"

    press(page, "Upload a newer bid sheet")
    dates = f"{day(-2)},{day(7)}"
    sheet = f"id,cpm,start,end,guarantee,Delivered\nbank,7,{dates},300000,45000\nnew,3,{dates},,\n"
    choose_file(page, "Bid sheet", sheet)
    changes = dialog_of(page).locator(".difference tbody tr")
    expect(changes).to_have_text(
        [re.compile(t) for t in ("^oldRem", "CPM: 6 → 7Opening", "^newAdded")]
    )
    assert list(book.bids()) == ["bank", "old"]
    book.put("/bids/late", {"cpm": 2})
    press(page, "Accept the changes")
    expect(dialog_of(page)).to_contain_text(re.compile("Nothing was saved.*late"))
    expect(changes).to_have_count(4)
    page.get_by_label("Keep the bids that the sheet does not list").check()
    expect(changes).to_have_count(2)
    save(page, "Accept the changes")
    assert book.bids().keys() == {"bank", "new", "old", "late"}
    assert book.bids()["bank"]["guarantee"]["impressions"] == 300_000

    press(page, "Replace the supply")
    choose_file(page, "Supply file", traffic(-1, 180_000), "newer.csv")
    save(page, "Use this supply")
    expect(page.locator("#forecast-note")).to_contain_text("newer.csv")
    expect(page.locator("#forecast .readout")).to_contain_text("2,000,000 impressions")
    press(page, "Add an adjustment")
    page.get_by_label("Amount").fill("1.5")
    press(page, "Save adjustment")
    expect(page.locator("#forecast .readout")).to_contain_text("3,000,000 impressions")
    assert book.planned()["problem"]["adjustments"][0]["multiply"] == 1.5

    quote = page.locator("#quote")
    for label, value in {
        "Targeting": "geo = CA",
        "Impressions": "50000",
        "Offered CPM": "9",
    }.items():
        quote.get_by_label(label, exact=True).fill(value)
    press(page, "Get a quote")
    press(page, "Book this deal…")
    fill_in(page, {"Name": "bank"})
    press(page, "Save the bid")
    expect(field_error(page, "Name")).to_contain_text("another id")
    fill_in(page, {"Name": "maple"})
    save(page)
    guarantee = {"impressions": 50_000, "firm": True}
    booked = {"id": "maple", "targeting": "geo = CA", "cpm": 9, "guarantee": guarantee}
    assert book.bids()["maple"] == booked
    assert book.bids()["bank"]["cpm"] == 7


def test_a_month_is_billed_at_the_prices_of_its_days(page, unplanned):
    guarantee = {"impressions": 5_000, "penalty_cpm": 1}
    short = {"id": "short", "cpm": 4, "end": "2027-03-01", "guarantee": guarantee}
    book = unplanned(bids=[{"id": "bank", "cpm": 10}, short, {"id": "stray", "cpm": 1}])
    delivered = {"bank": [1_000], "short": [2_000], "stray": [500]}
    book.put("/deliveries/east", {"as_of": "2027-03-02", "delivered": delivered})
    page.reload()
    expect(row_of(page, "short")).to_contain_text("Missed by 3,000")
    page.get_by_label("Currency").fill("eur")
    press(page, "Save the settings")
    expect(answer(page, "Earned so far")).to_have_text("€15.50")

    press(page, "Edit bank")
    fill_in(page, {"Price": "20", "Advertiser": "Harbour"})
    expect(page.get_by_label("The new price applies")).to_have_value("now")
    save(page)
    press(page, "Upload a delivery report")
    rows = ["2027-03-01,bank,1000", "2027-03-01,short,2000", "2027-03-03,bank,1000"]
    choose_file(page, "Delivery report", "\n".join(["date,line item,impressions", *rows]))
    changes = dialog_of(page).locator(".difference tbody td.name")
    expect(changes).to_have_text(["stray", "bank"])
    page.get_by_label("The report is complete").uncheck()
    expect(changes).to_have_text(["bank"])
    expect(dialog_of(page)).to_contain_text("leaves out 'stray'")
    page.get_by_label("The report is complete").check()
    save(page, "Count the report")

    expect(page.locator("#statement-total")).to_contain_text("€35.00 for 4,000 impressions")
    page.get_by_label("Rows of the statement").select_option("advertiser")
    rows = page.locator("#statement-advertisers tbody tr")
    expect(rows).to_have_text([re.compile("^Harbour.*€30.00$"), re.compile("€3.00€5.00$")])
    with page.expect_download() as download:
        page.get_by_role("link", name="Download as CSV").click()
    assert '"Harbour",2000' in download.value.path().read_text()
    assert_fits_a_phone(page)


def test_an_edit_keeps_the_terms_that_it_does_not_touch(page, unplanned):
    bid = {
        "id": "rich/one",
        "targeting": {"feature": "geo", "in": ["US"]},
        "cpc": 2,
        "ctr": 0.007,
        "periods": [1, 3],
        "guarantee": {"impressions": 1000, "penalty_cpm": 1},
        "bonuses": [{"impressions": 500, "payment": 5}, {"impressions": 900, "payment": 9}],
        "budget": 50,
        "pacing": {"headroom": 0.5},
        "representative": {"features": ["device"]},
    }
    book = unplanned(bids=[bid])
    press(page, "Edit rich/one")
    expect(dialog_of(page).get_by_label("Click rate, %")).to_have_value("0.7")
    expect(dialog_of(page).get_by_label("Last day")).to_have_value("2027-03-04")
    expect(page.locator("#unshown-terms")).to_contain_text("representative (features device)")
    fill_in(page, {"Price": "3", "Bonus payment": "6"})
    assert_fits_a_phone(page)
    save(page)
    bid |= {"cpc": 3, "bonuses": [{"impressions": 500, "payment": 6}, bid["bonuses"][1]]}
    assert book.bids() == {"rich/one": bid}

    press(page, "Edit rich/one")
    page.get_by_label("Paid by").select_option("cpm")
    fill_in(page, {"Last day": "2027-03-05", "Guaranteed impressions": "", "Targeting": "gio = US"})
    press(page, "Save the bid")
    expect(dialog_of(page).locator(".field .error p")).to_contain_text("geo")
    fill_in(page, {"Targeting": ""})
    save(page)
    kept = {term: bid[term] for term in bid.keys() - {"cpc", "ctr", "periods", "guarantee"}}
    assert book.bids()["rich/one"] == kept | {"cpm": 3, "start": "2027-03-02", "end": "2027-03-05"}


def test_a_sponsorship_is_added_paused_resumed_and_removed(page, unplanned):
    book = unplanned()
    page.get_by_label("Mean impressions a user a day").fill("4")
    press(page, "Save the settings")
    expect(page.locator("#change")).to_contain_text("Changed the supply")
    press(page, "Add a bid")
    page.get_by_label("Paid by").select_option("sponsorship.fee")
    fill_in(page, {"Name": "takeover", "Price": "900"})
    page.get_by_text("Caps", exact=True).click()
    page.get_by_text("Most impressions for one user").click()
    fill_in(page, {"Share of voice, %": "7", "Most impressions a day": "3000", "In a week": "3"})
    save(page)
    assert book.bids()["takeover"] == {
        "id": "takeover",
        "sponsorship": {"share": 0.07, "fee": 900},
        "daily_impressions": 3000,
        "frequency_caps": [{"impressions": 3, "per": "week"}],
    }
    press(page, "Pause takeover")
    expect(row_of(page, "takeover")).to_contain_text("Paused")
    press(page, "Resume takeover")
    expect(row_of(page, "takeover")).not_to_contain_text("Paused")
    page.on("dialog", lambda dialog: dialog.accept())
    press(page, "Edit takeover")
    save(page, "Remove the bid")
    expect(row_of(page, "takeover")).to_have_count(0)
    expect(page.locator("#history-table")).to_contain_text(re.compile("Removed.*Resumed.*Paused"))
    press(page, "Delete the book")
    page.wait_for_url(re.compile(r"\d/$"))
    page.goto(book.url)
    expect(page.locator("#outcome")).to_contain_text("no such book")


def test_two_people_do_not_overwrite_each_other(page, unplanned):
    book = unplanned(bids=[{"id": "bank", "cpm": 6, "budget": 100}])
    press(page, "Edit bank")
    fill_in(page, {"Price": "7"})
    book.put("/bids/other", {"cpm": 1})
    save(page)
    assert book.bids().keys() == {"bank", "other"}

    press(page, "Edit bank")
    fill_in(page, {"Price": "8"})
    book.put("/bids/bank", {"cpm": 7, "budget": 250})
    press(page, "Save the bid")
    expect(dialog_of(page).locator(".form-error")).to_contain_text("budget from 100 to 250")
    assert book.bids()["bank"]["cpm"] == 7
    save(page)
    assert book.bids()["bank"] == {"id": "bank", "cpm": 8, "budget": 250}


def test_a_campaigns_budget_and_the_adjustments_are_not_overwritten_either(page, unplanned):
    book = unplanned(bids=[{"id": "bank", "cpm": 6, "campaign": "acme"}])
    press(page, "Budget of acme")
    fill_in(page, {"Campaign budget": "500"})
    book.put("/bids", {"bids": [], "campaigns": [{"id": "acme", "budget": 9}], "keep_others": True})
    press(page, "Save the budget")
    expect(dialog_of(page)).to_contain_text("set this budget to 9.00")
    save(page, "Save the budget")
    assert book.read()["problem"]["campaigns"] == [{"id": "acme", "budget": 500}]

    press(page, "Add an adjustment")
    book.put("/adjustments", {"adjustments": [{"multiply": 2}]})
    press(page, "Save adjustment")
    expect(page.locator("#news")).to_contain_text("was not saved")
    press(page, "Add an adjustment")
    press(page, "Save adjustment")
    expect(page.locator(".adjustments li")).to_have_count(2)


def test_a_failed_plan_and_a_policy_that_runs_out_show_at_the_top(page, unplanned):
    book = unplanned()
    press(page, "Plan now")
    expect(page.locator("#status")).to_have_text("Up to date")
    floor = {"id": "impossible", "sum": [{"bid": "bank"}], "min": 1e9}
    book.put("", {"problem": small_problem(campaigns=[{"id": "deal", "constraints": [floor]}])})
    press(page, "Plan now")
    alarms = page.locator("#alarms p")
    expect(alarms).to_have_text([re.compile("failed.*impossible")])
    expect(page.locator("#effect")).to_contain_text("No plan could be made")
    expect(card(page, "Expected")).to_contain_text("if the rest goes as planned")
    book.put("/deliveries/east", {"as_of": "2027-03-07T12:00", "delivered": {"bank": [5]}})
    page.reload()
    expect(alarms.last).to_contain_text("runs out on 2027-03-08")


def test_users_text_stays_text_in_a_book(page, unplanned):
    names = [*HOSTILE, ".."]
    guarantee = {"impressions": 9e6, "penalty_cpm": 1}
    book = unplanned(bids=[{"id": n, "campaign": n, "guarantee": guarantee} for n in names])
    press(page, "Plan now")
    expect(answer(page, "At risk")).to_have_text("6 goals")
    for name in HOSTILE:
        press(page, f"Pause {name}")
        expect(page.get_by_role("button", name=f"Resume {name}", exact=True)).to_be_visible()
    page.on("dialog", lambda dialog: dialog.accept())
    press(page, "Edit ..")
    press(page, "Remove the bid")
    expect(dialog_of(page)).to_contain_text("only through a bid sheet")
    assert book.read()["paused"] == HOSTILE
    assert page.locator("main img, main script").count() == 0

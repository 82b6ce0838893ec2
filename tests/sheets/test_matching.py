import pytest

FEBRUARY = {"start": "2027-01-20", "end": "2027-02-10"}


def ids(sheet):
    return [(bid["id"], bid.get("name")) for bid in sheet.bids]


def test_a_client_may_have_a_row_for_each_month(read, faults):
    rows = "Client,CPM,Start,End\nOak,5,2027-03-01,2027-03-31\nOak,5,{},2027-04-30\n"
    assert ids(read(rows.format("2027-04-01"))) == [
        ("Oak (2027-03-01)", "Oak"),
        ("Oak (2027-04-01)", "Oak"),
    ]
    assert "same id" in faults(rows.format("2027-03-20"))[0].message


def test_lines_that_swap_their_names_keep_their_bids(read):
    book = [{"id": "a", "external_id": "1"}, {"id": "b", "external_id": "2"}]
    sheet = read("Line item,Line item ID,CPM\nb,1,5\na,2,5\nc,3,5\n", book=book)
    assert ids(sheet) == [("a", "b"), ("b", "a"), ("c", None)]


@pytest.mark.parametrize(
    ("earlier", "row", "bid"),
    [
        ({"id": "Oak", **FEBRUARY}, ",2027-01-20,2027-03-10", "Oak"),
        ({"id": "OAK", **FEBRUARY}, "7,2027-01-20,2027-02-10", "OAK"),
        ({"id": "Oak (7)", **FEBRUARY}, "7,2027-01-20,2027-02-10", "Oak (7)"),
        ({"id": "Oak", **FEBRUARY}, ",2027-02-10,2027-03-10", "Oak (2027-02-10)"),
        ({"id": "Oak", "external_id": "6", **FEBRUARY}, "7,2027-01-20,2027-02-10", "Oak (7)"),
        ({"id": "Oak", "start": "2027-02-05", "end": "2027-02-09"}, ",2027-03-01,", "Oak"),
    ],
    ids=["extended", "respelt", "no stored id", "renewed", "another id", "postponed"],
)
def test_a_line_is_the_books_if_its_name_and_flight_agree(read, earlier, row, bid):
    sheet = read(f"Line item,CPM,Line item ID,Start,End\nOak,5,{row}\n", book=[earlier])
    assert sheet.bids[0]["id"] == bid


def test_a_renewal_keeps_its_id_in_the_next_sheet(read):
    content, book = "id,CPM,Start\nOak,5,2027-02-11\n", [{"id": "Oak", **FEBRUARY}]
    book += read(content, book=book).bids
    assert read(content, book=book).bids == book[1:]


def test_a_newer_sheet_keeps_the_creatives_that_it_cannot_hold(read):
    creatives = [{"id": "c", "size": "1x1", "html": "<p>"}]
    sheet = read("id,CPM\na,5\n", book=[{"id": "a", "creatives": creatives}])
    assert sheet.bids == [{"id": "a", "cpm": 5, "creatives": creatives}]


def test_a_flight_that_begins_again_and_ends_later_is_a_renewal(read):
    sheet = "Client,Start,End,CPM\nOak,{},{},8\n"
    book = read(sheet.format("2027-01-20", "2027-02-05")).bids
    flights = [
        ("2027-02-01", "2027-02-28"),
        ("2027-01-20", "2027-02-28"),
        ("2027-02-01", "2027-02-05"),
    ]
    ids = [read(sheet.format(*flight), book=book).bids[0]["id"] for flight in flights]
    assert ids == ["Oak (2027-02-01)", "Oak", "Oak"]

import pytest

SIZED = {"size": ["300x250", "728x90"], "country": ["US"]}
IMAGE = {"Image URL": "https://example.com/a.png", "Click URL": "https://example.com/"}


@pytest.mark.parametrize(
    ("cells", "terms"),
    [
        ({"Max per page": "2"}, {"max_per_page": 2}),
        ({"Display creatives": "Only one"}, {"max_per_page": 1}),
        ({"Roadblocking type": "ALL_ROADBLOCK"}, {"roadblock": True}),
        ({"Roadblocking type": "ONE_OR_MORE", "Page cap": "0"}, {}),
        ({"Competitive exclusions": "Cars; Banks, cars"}, {"exclusions": ["Cars", "Banks"]}),
        ({"Competitive separation": "No"}, {}),
        ({"Line item labels": "Cars", "Order labels": "Banks"}, {"exclusions": ["Cars", "Banks"]}),
        ({"Landing page": "see mail", "Creative": "spring"}, {}),
        (
            {"Country": "US", "Sizes": "300 x 250 / 728X90"},
            {"targeting": "country = US and size in (300x250, 728x90)"},
        ),
        ({"Size": "All"}, {}),
        (
            {"Size": "728x90", "Ad tag": "<b>"},
            {"creatives": [{"id": "728x90", "size": "728x90", "html": "<b>"}]},
        ),
    ],
)
def test_page_terms(bid, cells, terms):
    found = bid({"CPM": "5", **cells}, supply=SIZED)
    if "targeting" in found:
        found["targeting"] = found["targeting"].replace('"', "").lower().replace("us", "US")
    assert found == {"cpm": 5, **terms}


def test_sizes_that_nothing_can_hold_are_warned_of(read):
    sheet = read("id,CPM,Creative sizes\na,5,300x250\n")
    assert sheet.bids == [{"id": "a", "cpm": 5}]
    assert [(notice.code, notice.bids) for notice in sheet.notices] == [("term_unused", ["a"])]


def test_a_line_may_have_a_row_for_each_creative(read):
    addresses = ",".join(IMAGE.values())
    rows = f"a,5,wide,728x90,{addresses}\na,5,box,300x250,{addresses}\n"
    (bid,) = read(f"id,CPM,Creative,Size,{','.join(IMAGE)}\n{rows}").bids
    assert [(c["id"], c["size"], c["link"]) for c in bid["creatives"]] == [
        ("wide", "728x90", IMAGE["Click URL"]),
        ("box", "300x250", IMAGE["Click URL"]),
    ]


def test_what_is_no_label_is_not_read_as_one(faults):
    assert "like Cars" in faults("id,CPM,Competitive separation\na,5,Yes\n")[0].message
    assert faults("id,CPM,Exclusions\na,5,sport\n")[0].column == "Exclusions"

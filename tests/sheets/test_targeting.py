import pytest


@pytest.mark.parametrize(
    ("cell", "meant"),
    [
        ("country = US, CA", "country in (US, CA)"),
        ("country is US or Canada", "country in (US, CA)"),
        ("country is not UK", "country != GB"),
        ("country = United States", "country = US"),
        ("country = Trinidad and Tobago", "country = TT"),
        ("geo = USA", "country = US"),
        ("country: US; device: phone", "country = US and device = mobile"),
        ("country = US, CA, device = mobile", "country in (US, CA) and device = mobile"),
        ("country: US; country: CA", "country in (US, CA)"),
        ("country: US and CA; section: All", "country in (US, CA)"),
        ("section is sport or country is CA", "section = sport or country = CA"),
        ("section: food & drink, sport", 'section in ("food & drink", sport)'),
        ("country: US; exclude section: news", "country = US and section != news"),
        ("US only; sport, news", "country = US and section in (sport, news)"),
        ("Run of site except sport", "section != sport"),
        ("country IN (us,ca)", "country IN (us,ca)"),
        ("section = all", None),
        ("Run-of-network", None),
    ],
)
def test_targeting_in_words(bid, cell, meant):
    assert bid({"CPM": "1", "Targeting": cell}).get("targeting") == meant


@pytest.mark.parametrize(
    "cell",
    [
        "car buyers",
        "country = US and mobile",
        "(country is US",
        "country =",
        "US; tablets",
        "geo: US, sport",
    ],
)
def test_words_that_are_not_understood_are_refused(faults, cell):
    assert "column 'Targeting'" in faults(f'id,cpm,Targeting\na,1,"{cell}"\n')[0].message


@pytest.mark.parametrize(
    ("header", "cell", "meant"),
    [
        ("section", "RON", None),
        ("section", "All", None),
        ("Sections", "Sports / news", "section in (sport, news)"),
        ("section", "All except sport, news", "section not in (sport, news)"),
        ("section", "non-fiction", "section = non-fiction"),
        ("Geo", "non-US", "country != US"),
        ("Excluded countries", "US, Canada", "country not in (US, CA)"),
        ("Days", "Fri-Mon", "weekday in (fri, sat, sun, mon)"),
        ("hour", ">= 18", "hour >= 18"),
    ],
)
def test_a_column_named_like_a_feature_is_targeting(bid, header, cell, meant):
    assert bid({"CPM": "1", header: cell}).get("targeting") == meant


def test_columns_and_text_both_hold(bid):
    found = bid({"CPM": "1", "Targeting": "country = US or country = CA", "device": "mobile"})
    assert found["targeting"] == "(country = US or country = CA) and device = mobile"


def test_with_no_supply_the_usual_features_are_still_targeting(bid):
    found = bid({"CPM": "1", "Targeting": "Country: United States", "Section": "x"}, supply=None)
    assert found["targeting"] == 'Country = "United States" and Section = x'


def test_each_word_read_as_another_is_reported(read):
    assert "'phone' as 'mobile'" in read("id,cpm,device\na,1,phone\n").warnings[0]


@pytest.mark.parametrize("cell", ["US mobile", "country: United States / device: mobile"])
def test_spaces_and_slashes_join_tests(bid, cell):
    assert bid({"CPM": "5", "Targeting": cell})["targeting"] == "country = US and device = mobile"

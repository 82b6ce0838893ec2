"""The role of each column, and the values in it."""

import pytest

from tests.supply.reports.readings import refused, roles, skipped, values, warns_of


def test_the_likeliest_count_is_taken_with_a_warning(read):
    report = "site_id,total_impressions,viewable_impressions,total_revenue\n1,10,4,0.5\n1,5,1,0.1\n"
    supply = read(report)
    assert values(supply, "site_id") == {"1": 15}
    assert roles(supply)["viewable_impressions"] == roles(supply)["total_revenue"] == "measure"
    assert warns_of(supply, "`count_column`")
    assert read(report, count_column="Viewable Impressions").reading.impressions == 5
    assert read(report, count_column="none").reading.impressions == 2


def test_two_equally_likely_counts_are_refused(read):
    report = "geo,Ad server impressions,Ad Exchange impressions\nUS,1,2\n"
    assert refused(read, report).parameter == "count_column"


def test_a_count_with_an_unknown_name_is_taken_with_a_warning(read):
    report = "geo,seen\nUS,100\nCA,50\n"
    assert warns_of(read(report), "counted from 'seen' (150)")
    assert read(report, count_column="none").reading.impressions == 2


def test_a_count_in_thousands_is_multiplied_out(read):
    assert read("geo,Impressions (000s)\nUS,1.5\n").reading.impressions == 1500


def test_a_number_that_reads_two_ways_is_refused(read):
    report = "geo,impressions\nUS,1.234\nCA,5.678\n"
    assert refused(read, report).parameter == "decimal"
    assert read(report, decimal="comma").reading.impressions == 6912
    assert read(report, decimal="point").reading.impressions == pytest.approx(6.912)


def test_other_columns_can_show_the_decimal_mark(read):
    supply = read("geo;impressions;revenue\nUS;1.234;12,50\n")
    assert supply.reading.impressions == 1234
    assert not warns_of(supply, "`decimal`")


def test_ids_and_measures_of_a_log_are_not_features(read):
    rows = "".join(f"{10**19 + n},x{n},10.0.0.{n % 9},{n % 2},{n % 3}\n" for n in range(1000))
    log = "id,token,ip,click,site_id\n" + rows
    found = {"id": "id", "token": "id", "ip": "id", "click": "measure", "site_id": "feature"}
    assert roles(read(log)) == found
    told = read(log, features=["click"], ignore=["site_id"])
    assert roles(told) == found | {"click": "feature", "site_id": "ignored"}


def test_a_parameter_that_names_no_column_suggests_one(read):
    fault = refused(read, "country,impressions\nUS,1\n", ignore=["contry"])
    assert (fault.parameter, "'country'" in fault.message) == ("ignore", True)


def test_blanks_are_missing_but_namibia_is_not(read):
    report = "country,format,site,impressions\nNA,Na,7.0,1\nUS,Fixed,,2\nnull,N/A,8.0,4\n"
    supply = read(report)
    assert values(supply, "country") == {"US": 2, "NA": 1}
    assert values(supply, "format") == {"Fixed": 2}
    assert values(supply, "site") == {"8": 4, "7": 1}
    assert supply.reading.columns[0].missing == 4
    assert values(read(report, blanks=["US"]), "country") == {"null": 4, "NA": 1}


def test_lists_are_split_and_names_with_commas_are_not(read):
    report = 'likes,city,impressions\n"cars, golf","Salem, OR",1\ngolf,"Bend, OR",2\n'
    supply = read(report)
    assert values(supply, "likes") == {"golf": 3, "cars": 1}
    assert values(supply, "city") == {"Bend, OR": 2, "Salem, OR": 1}
    assert warns_of(supply, "`single_valued`") and warns_of(supply, "`multi_valued`")
    told = read(report, single_valued=["likes"], multi_valued=["city"])
    assert (values(told, "likes")["cars, golf"], values(told, "city")["OR"]) == (1, 3)


def test_an_advertiser_called_total_is_kept(read):
    supply = read("advertiser,impressions\nAcme,50\nTotal,30\nZenith,40\n")
    assert supply.reading.impressions == 120


def test_a_total_below_a_log_is_not_an_impression(read):
    assert read("geo,device\nUS,tv\nCA,tv\nTotal,\n").reading.impressions == 2


def test_columns_with_one_name_both_stay(read):
    supply = read("geo,Geo,impressions\nUS,TX,1\n")
    assert (values(supply, "geo"), values(supply, "geo_2")) == ({"US": 1}, {"TX": 1})


def test_a_few_bad_rows_are_skipped_and_reported(read):
    good = "2027-03-01,US,10\n" * 20
    bad = "2027-03-01,US,lots\n2027-03-01,US,-4\n2027-13-45,US,1\n2027-03-01,US,1,234,567\n"
    supply = read("date,geo,impressions\n" + bad + good)
    assert supply.reading.impressions == 200
    assert sorted(skipped(supply).values()) == [1, 1, 2]
    assert warns_of(supply, "'lots'") and warns_of(supply, "'2027-13-45'")


def test_many_bad_rows_are_refused(read):
    assert refused(read, "geo,impressions\nUS,1\nCA,x\nGB,y\n").parameter == "count_column"
    assert refused(read, "geo,impressions\nUS,1,200\nCA,3,400\nGB,5\n").parameter == "delimiter"


def test_a_few_kinds_of_user_are_a_feature(read):
    assert roles(read("user\n" + "subscriber\nvisitor\n" * 5)) == {"user": "feature"}


def test_other_events_in_a_log_are_pointed_out(read):
    assert warns_of(read("event,geo\nimpression,US\nclick,US\n"), "clicks among the impressions")


def test_users_stay_with_their_rows_in_a_long_file(read):
    rows = "".join(
        f"u{n // 2},{1 + n // 2 % 3}\n" if n % 1000 > 1 else ",1\n" for n in range(150_000)
    )
    shares = read("user_id,impressions\n" + rows).reading.impressions_per_user
    assert shares == pytest.approx({2: 1 / 3, 4: 1 / 3, 6: 1 / 3}, abs=1e-4)

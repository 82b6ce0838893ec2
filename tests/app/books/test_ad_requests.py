"""The contract of ad requests and events. Each case runs over HTTP and in this process."""

from collections import Counter
from itertools import permutations

import pytest

from adalloc import InvalidInputError
from tests.books import START, ok, tiny_problem
from tests.jobs import refusal
from tests.pages import NOON, LocalPages, ServedPages, events, page, winners


@pytest.fixture(params=["http", "local"])
def opened(request):
    def open_book(*bids, daily=1_000, **settings):
        problem = tiny_problem(*bids, daily=daily)
        if request.param == "local":
            return LocalPages.opened(problem, **settings)
        return ServedPages.opened(request.getfixturevalue("service"), problem, **settings)

    return open_book


def creative(name, size):
    return {"id": name, "size": size, "html": "<p>ad</p>"}


def at(clock, day=1):
    return f"2027-03-{day:02}T{clock}"


def test_sizes_limits_and_competitors_shape_a_page(opened):
    wide = [creative("a", "728x90"), creative("b", "728x90"), creative("c", "160x600")]
    book = opened(
        {"id": "ford", "cpm": 9, "exclusions": ["Cars"], "advertiser": "Ford", "max_per_page": 1},
        {"id": "van", "cpm": 7, "exclusions": ["cars"], "advertiser": "ford", "max_per_page": 1},
        {"id": "fiat", "cpm": 4, "exclusions": ["cars"], "max_per_page": 1},
        {"id": "wide", "cpm": 3, "creatives": wide},
    )
    sizes = [["728x90"], ["300x250"], ["300 x 250"], ["300x250"]]
    answers = [book.request(page(1, 1, 1.1, 1.2, sizes=sizes)) for _ in range(4)]
    assert [each["id"] for each in answers[0]] == ["p0", "p1", "p2", "p3"]
    for each in answers:
        assert (each[0]["bid"], set(winners(each[1:3])), each[3]["bid"]) == (
            "wide",
            {"ford", "van"},
            None,
        )
    assert [each[0]["creative"] for each in answers] == ["a", "b", "a", "b"]
    assert answers[0][3].keys() == {"id", "bid", "cpm", "priority", "creative", "token"}
    assert winners(book.request(page(1, 1, 1))).count("wide") == 1


def test_a_winner_beats_a_given_price_and_else_is_returned_however_low(opened):
    book = opened(
        {"id": "cheap", "cpm": 0.5}, {"id": "ours", "house": True, "targeting": "geo = CA"}
    )
    assert [(a["bid"], a["cpm"]) for a in book.request(page(0.4, 0.5, None))] == [
        ("cheap", 0.5),
        (None, None),
        ("cheap", 0.5),
    ]


def test_a_roadblock_takes_all_that_it_fits_or_none(opened):
    book = opened(
        {"id": "block", "cpm": 4, "roadblock": True, "creatives": [creative("a", "300x250")]},
        {"id": "dear", "cpm": 20, "targeting": "geo = CA", "max_per_page": 1},
    )
    sizes = [["300x250"], ["728x90"], ["300x250"]]
    assert winners(book.request(page(1, 1, 1, sizes=sizes))) == ["block", None, "block"]
    assert winners(book.request(page(1, 1, 9, sizes=sizes))) == [None] * 3
    assert Counter(winners(book.request(page(1, 1, geo="CA")))) == {"dear": 1, None: 1}
    first, second = book.request(page(1, 5))
    assert (first["bid"], second["bid"], first["cpm"] + second["cpm"]) == ("block", "block", 8)
    assert second["cpm"] > 5


def test_a_sponsorship_of_whole_pages_has_its_share_of_pages_at_the_priority_floor(opened):
    book = opened({"id": "takeover", "cpm": 1, "roadblock": True, "sponsorship": {"share": 0.25}})
    answers = book.request_ads([page(50, 50, 50)] * 1_200)
    assert {tuple(winners(each)) for each in answers} == {("takeover",) * 3, (None,) * 3}
    won = [each[0] for each in answers if each[0]["bid"]]
    assert 225 < len(won) < 375
    assert {(each["cpm"], each["priority"]) for each in won} == {(1000, "sponsorship")}


def test_frequency_caps_hold_for_each_user_and_window(opened):
    caps = [{"impressions": 2, "per": "day"}, {"impressions": 3, "per": "flight"}]
    book = opened({"id": "reach", "cpm": 5, "frequency_caps": caps})
    assert book.show(page(1, 1, 1, user="ann")).count("reach") == 2
    assert book.show(page(1, user="ann", time=at("23:59"))) == [None]
    assert book.show(page(1, user="bob")) == ["reach"]
    assert book.show(page(1, 1, user="ann", time=at("00:00", 2))).count("reach") == 1
    assert book.show(page(1, user="ann", time=at("12:00", 3))) == [None]
    assert book.show(page(1, time=at("12:00", 3))) == [None]
    together = book.request_ads([page(1, user=7, time=at("12:00", 3))] * 3)
    assert [winners(each) for each in together] == [["reach"], ["reach"], [None]]


def test_capped_bids_may_be_allowed_to_serve_unknown_users(opened):
    book = opened({"id": "reach", "cpm": 5, "frequency_cap": 1}, serve_capped_without_user=True)
    assert book.tally([page(1)] * 3) == {"reach": 3}


@pytest.mark.parametrize("cap", [{"frequency_cap": 1}, {"max_impressions": 1}])
def test_a_win_holds_its_place_for_a_minute_or_until_its_event(opened, cap):
    book = opened({"id": "one", "cpm": 5} | cap)

    def ask(clock):
        return book.request(page(0, user="ann", time=at(clock)))

    never_drawn, refused, lost = map(ask, ("12:00:00", "12:00:59", "12:01:00"))
    assert winners(never_drawn + refused + lost) == ["one", None, "one"]
    book.count_events(events("market", lost, at("12:01:01"), cpm=9))
    assert winners(ask("12:01:02")) == ["one"]
    assert book.counts["one"]["delivered"] == 0
    assert book.count_events(events("impression", never_drawn, at("12:30")))["counted"] == 1
    assert winners(ask("12:40:00")) == [None]
    assert book.counts["one"]["delivered"] == 1


def test_each_kind_counts_once_in_any_order(opened):
    book = opened({"id": "bank", "cpm": 5})
    for shown in ("impression", "market"):
        for kinds in permutations([shown, "viewable", "click"]):
            answers = book.request(page(1))
            for kind in kinds:
                receipt = book.count_events(events(kind, answers) * 2)
                assert receipt == {"counted": 1, "repeated": 1, "expired": 0, "invalid": 0}
    assert book.counts["bank"] == {"delivered": 6, "viewable": 6, "clicks": 6}


def test_a_bad_or_late_event_spoils_no_other(opened):
    book, other = opened({"id": "bank", "cpm": 5}), opened({"id": "bank", "cpm": 5})
    won, unsold, late = book.request(page(1, 9, 1))
    given = events(
        "impression", [{"token": won["token"][:-2]}, {"token": None}, *other.request(page(1))]
    )
    given += events("impression", [unsold, won]) + events("impression", [late], at("13:00:01"))
    given += events("click", [won], at("11:59", 2)) + events("click", [late], at("12:01", 2))
    assert book.count_events(given) == {"counted": 2, "repeated": 0, "expired": 2, "invalid": 4}
    assert book.counts["bank"] == {"delivered": 1, "viewable": 0, "clicks": 1}


@pytest.mark.parametrize(
    ("terms", "kind", "every"),
    [
        ({"vcpm": 10, "viewability": 0.9, "budget": 0.3}, "viewable", 3),
        ({"cpc": 1, "ctr": 0.1, "budget": 30}, "click", 2),
        ({"cpm": 9, "ctr": 0.5, "max_clicks": 30}, "click", 4),
    ],
)
def test_budgets_and_goals_follow_the_real_views_and_clicks(opened, terms, kind, every):
    book, wins = opened({"id": "paid"} | terms), 0
    for _ in range(200):
        answers = book.request(page(0, time=at("23:00", 4)))
        if answers[0]["bid"]:
            wins += 1
            kinds = ["impression"] + [kind] * (wins % every == 0)
            book.count_events([e for each in kinds for e in events(each, answers, at("23:00", 4))])
    assert wins == 30 * every


def test_a_fault_refuses_the_call_and_points_at_its_place(opened):
    book = opened({"id": "one", "cpm": 5, "max_impressions": 1, "targeting": "geo = US"})
    requests = [page(0), page(0) | {"features": {"Geo": {"no": "value"}}}]
    if isinstance(book, LocalPages):
        with pytest.raises(InvalidInputError, match="/requests/1/features/Geo"):
            book.request_ads(requests)
    else:
        assert "/requests/1/features/Geo" in str(
            refusal(book.post("ad-requests", requests=requests), 422)
        )
    assert winners(book.request(page(0))) == ["one"]


def test_limits_are_refused(service):
    book = ServedPages.opened(service, tiny_problem())
    for body in ({"requests": [page(*[1] * 51)]}, {"requests": [page(*[1] * 50)] * 201}):
        assert book.post("ad-requests", **body).status_code == 413
    assert book.post("ad-requests", requests=[page(1, user="u" * 201)]).status_code == 422
    assert book.post("events", events=[{"token": "", "kind": "click"}] * 10_001).status_code == 413
    assert winners(book.request(page(1))) == [None]


def test_tokens_outlive_plans_and_edits_and_are_billed_on_their_own_day(service):
    book = ServedPages.opened(service, tiny_problem({"id": "bank", "vcpm": 10, "viewability": 0.5}))
    seen, unseen, unsold = book.request(page(1, 1, 9, time=at("23:59")))
    book.put("/bids/new", {"cpm": 2})
    book.plan(at("00:00", 2))
    later = at("00:20", 2)
    book.count_events(
        events("impression", [seen, unseen], later) + events("viewable", [seen], later)
    )
    book.count_events(events("market", [unsold], later, cpm=7))
    shown = book.get()
    bank = shown["bids"][0]
    assert (bank["delivered_by_period"][:2], bank["viewable"], bank["spend"]) == ([2, 0], 1, 0.01)
    assert shown["earned"]["market"] == pytest.approx(0.007)


def test_single_decisions_of_a_book_that_counts_events_have_tokens(service):
    book = ServedPages.opened(service, tiny_problem({"id": "bank", "cpm": 5}))
    decided = ok(book.post("decisions", impressions=[{"time": NOON}] * 2))["decisions"]
    book.count_events(events("impression", decided[:1]))
    assert book.counts["bank"]["delivered"] == 1


def test_where_decisions_count_an_event_adds_no_delivery(service):
    problem = tiny_problem({"id": "bank", "cpm": 5, "frequency_cap": 2})
    problem["supply"]["mean_impressions_per_user_per_day"] = 3
    book = ServedPages.opened(service, problem, counts="decisions")
    assert book.show(page(1, user="ann")) == winners(book.request(page(1, user="ann"))) == ["bank"]
    assert winners(book.request(page(1, user="ann", time=at("13:00")))) == [None]
    assert sum(book.plan(f"{START}T14:00")["progress"]["delivered"]["bank"]) == 2


def test_a_stray_time_frees_no_other_requests_holds(opened):
    book, late = opened({"id": "few", "cpm": 5, "max_impressions": 10}), at("20:00", 4)
    book.plan(late)
    assert winners(book.request(page(*[0] * 15, time=late))).count("few") == 10
    book.request(page(900, time=at("23:54", 4)))
    assert winners(book.request(page(0, time=late))) == [None]


def test_bids_on_one_page_do_not_pass_the_budget_that_they_share():
    bids = [{"id": name, "cpm": 5, "campaign": "both", "max_per_page": 1} for name in "ab"]
    book = LocalPages.opened(tiny_problem(*bids) | {"campaigns": [{"id": "both", "budget": 0.035}]})
    assert sum(bid.impressions for bid in book.first_plan.bids) == pytest.approx(7, abs=0.01)
    assert book.tally([page(0, 0)] * 6)[None] == 12 - 7


def test_a_click_spends_no_cap_that_is_in_impressions():
    bid = {"id": "search", "cpc": 5, "ctr": 0.001, "daily_impressions": 20}
    book = LocalPages.opened(tiny_problem(bid))
    book.count_events(events("impression", first := book.request(page(0))) + events("click", first))
    assert book.tally([page(0)] * 30)["search"] == 19


def test_an_event_is_billed_to_the_line_that_won_though_its_id_has_passed_on(service):
    book = ServedPages.opened(service, tiny_problem({"id": "io", "external_id": "7", "cpm": 5}))
    earlier = book.request(page(1))
    book.put("/bids/io", {"external_id": "8", "cpm": 20})
    book.plan(NOON)
    book.count_events(events("impression", earlier + book.request(page(1, 1))))
    book.count_events(events("market", earlier, cpm=3))
    lines = book.get("/statement?month=2027-03")["lines"]
    assert {line["external_id"]: line["impressions"] for line in lines} == {"7": 1, "8": 2}
    assert book.get()["earned"]["market"] == 0


def test_a_book_that_was_told_no_price_warns_and_learns_one_in_its_first_hour():
    problem = tiny_problem({"id": "cap", "cpm": 5, "max_impressions": 4_000}, daily=5_000)
    book = LocalPages.opened(problem | {"market_cpm": 0})
    assert "market_price_unknown" in {notice.code for notice in book.first_plan.notices}
    book.tally(page(0.5 + minute % 10 / 10, time=at(f"00:{minute:02}")) for minute in range(60))
    assert "market_price_unknown" not in {n.code for n in book.plan(at("01:00")).notices}
    assert book.show(page(0.4, time=at("01:00"))) == ["cap"]


def test_a_book_that_would_bill_browsers_wins_is_warned(service):
    book = ServedPages.opened(service, tiny_problem({"id": "bank", "cpm": 5}), counts="decisions")
    assert "counts" not in book.warnings()
    book.put("", {"sites": ["https://news.example"]})
    assert "drawn or not" in book.warnings()["counts"]

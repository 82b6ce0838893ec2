"""Plans, chances and quotes that allow for pages, against what serving then delivers."""

import random
from collections import Counter

import pytest

import adalloc
from tests.books import tiny_problem
from tests.pages import LocalPages, events, page


def guarantee(name, impressions, cpm=5, **terms):
    goal = {"impressions": impressions, "penalty_cpm": cpm}
    return {"id": name, "cpm": cpm, "guarantee": goal} | terms


def list_pages(day, count=2_000, user=lambda number: None):
    """Half come from each country, evenly over the day."""
    times = (
        f"2027-03-{day:02}T{n * 24 // count:02}:{n * 1440 // count % 60:02}" for n in range(count)
    )
    return [
        page(1, 1, 1, time=t, geo=("US", "CA")[n % 2], user=user(n)) for n, t in enumerate(times)
    ]


def codes(plan):
    return {notice.code for notice in plan.notices}


CAR = {"exclusions": ["cars"], "max_per_page": 1}


def test_two_car_makers_who_cannot_share_a_page_are_planned_as_they_are_served():
    bids = guarantee("ford", 3_000, 6, **CAR), guarantee("fiat", 3_000, 5, **CAR)
    book = LocalPages.opened(tiny_problem(*bids, periods=2, daily=3_000))
    ford, fiat = book.first_plan.bids
    assert (ford.chance, fiat.chance) == (1, 0)
    assert (fiat.limited_by, fiat.outbid_by) == ("exclusion", ["ford"])
    assert "pages_assumed" in codes(book.first_plan)
    won = book.tally(list_pages(1) + list_pages(2))
    assert [won["ford"], won["fiat"]] == pytest.approx(
        [ford.impressions, fiat.impressions], rel=0.03
    )
    earned = (
        6 * won["ford"] + 5 * won["fiat"] - 6 * (3_000 - won["ford"]) - 5 * (3_000 - won["fiat"])
    )
    assert book.first_plan.value == pytest.approx((earned + won[None]) / 1000, rel=0.02)


def test_the_size_of_a_page_can_be_told():
    problem = tiny_problem({"id": "once", "cpm": 5, "max_per_page": 1})
    plan = adalloc.solve(problem | {"options": {"placements_per_page": 5}}).plan
    assert plan.bids[0].impressions == pytest.approx(8_000 / 5, rel=0.01)
    assert (plan.bids[0].limited_by, "pages_assumed" in codes(plan)) == ("page_limit", False)


def test_a_bonus_that_pages_put_out_of_reach_takes_nothing():
    bonus = {"id": "bonus", "bonuses": [{"impressions": 5_000, "payment": 50}], "max_per_page": 1}
    plan = adalloc.solve(tiny_problem(bonus)).plan
    assert (plan.bids[0].impressions, plan.value) == (0, pytest.approx(8))


def test_a_bid_matches_only_its_creatives_sizes_however_the_supply_spells_them():
    creatives = [{"id": size, "size": size, "html": "ad"} for size in ("300x250", "160x600")]
    problem = tiny_problem({"id": "box", "cpm": 5, "creatives": creatives})
    for row, size in zip(problem["supply"]["rows"], ("300 x 250", "728x90"), strict=True):
        row["features"]["size"] = size
    plan = adalloc.solve(problem).plan
    assert (plan.bids[0].matching, plan.warnings) == (4_000, [])
    book, sizes = LocalPages.opened(problem), [["300x250"], ["728x90"], ["160x600"], None]
    assert book.show(page(1, 1, 1, 1, sizes=sizes)) == ["box", None, "box", "box"]


def test_a_quote_leaves_a_competitor_its_pages_and_agrees_with_booking():
    problem = tiny_problem(guarantee("ford", 1_500, **CAR), {"id": "spot", "cpm": 2, **CAR})
    result, fiat = adalloc.solve(problem), {"id": "fiat", **CAR}
    assert adalloc.quote(problem, result, {"bid": fiat}).available == pytest.approx(1_167, rel=0.06)
    quote = adalloc.quote(problem, result, {"bid": fiat, "impressions": 600})
    booked = adalloc.solve(problem | {"bids": [*problem["bids"], guarantee("fiat", 600, 9, **CAR)]})
    assert quote.cost == pytest.approx(
        result.plan.value + 600 * 9 / 1000 - booked.plan.value, rel=0.1
    )
    assert [each.bid for each in quote.displaced] == ["spot"]


def test_a_log_of_users_and_pages_gives_reach_and_viewability(tmp_path):
    rng, lines = random.Random(0), ["time,user_id,page_view_id,position,viewable"]
    for number in range(7 * 400):
        day, hour = 22 + number // 400, number % 400 * 24 // 400
        for position, rate in (("top", 0.8), ("foot", 0.2)):
            time = f"2027-02-{day}T{hour:02}:{number % 60:02}:00"
            lines.append(f"{time},u{number % 50},v{number},{position},{int(rng.random() < rate)}")
    (path := tmp_path / "log.csv").write_text("\n".join(lines))
    bids = [
        {"id": "reach", "cpm": 9, "frequency_caps": [{"impressions": 1, "per": "day"}]},
        {"id": "views", "vcpm": 4, "viewability": 0.5},
    ]
    problem = {"horizon": {"start": "2027-03-01", "periods": 4}, "bids": bids, "market_cpm": 1.5}
    book = LocalPages.opened(problem, supply=adalloc.read_supply(path))
    assert book.first_plan.bids[0].impressions == pytest.approx(4 * 50, rel=0.05)
    request = page(1.5, 1.5)
    for placement, position in zip(request["placements"], ("top", "foot"), strict=True):
        placement["features"] = {"position": position}
    top, foot = book.request(request)
    assert (top["cpm"], foot["bid"]) == (pytest.approx(3.2, rel=0.05), None)


def test_a_book_learns_its_pages_and_its_supply_from_what_rendered(tmp_path):
    rows = [f"2027-02-{day},{geo},3000" for day in range(15, 29) for geo in ("US", "CA")]
    (path := tmp_path / "report.csv").write_text("\n".join(["date,geo,impressions", *rows]))
    problem = {"horizon": {"start": "2027-03-01", "periods": 7}, "market_cpm": 1}
    problem["bids"] = [{"id": "once", "cpm": 5, "max_per_page": 1}]
    book = LocalPages.opened(problem, supply=adalloc.read_supply(path))
    for day in (1, 2, 3, 4):
        for start in range(0, 1_500, 50):
            requests = list_pages(day, 1_500)[start : start + 50]
            for request, answers in zip(requests, book.request_ads(requests), strict=True):
                kinds = ["impression" if answer["bid"] else "market" for answer in answers]
                drawn = zip(kinds[1:], answers[1:], strict=True)
                book.count_events([e for k, a in drawn for e in events(k, [a], request["time"])])
    plan = book.plan("2027-03-05")
    assert plan.supply_by_period[5] == pytest.approx(3_000, rel=0.1)
    assert plan.bids[0].impressions_by_period[5] == pytest.approx(
        plan.supply_by_period[5] / 2, rel=0.03
    )
    assert "pages_assumed" not in codes(plan)
    wins = Counter(
        a["id"] for each in book.request_ads(list_pages(5, 50)) for a in each if a["bid"]
    )
    assert "p0" not in wins


def test_pages_with_no_user_give_a_capped_bid_nothing_in_its_plan():
    book = LocalPages.opened(tiny_problem(guarantee("reach", 900, frequency_cap=1)))
    assert book.tally(list_pages(1, 660, lambda n: None if n % 10 else f"u{n}"))["reach"] <= 66
    (reach,) = book.plan("2027-03-02").bids
    assert reach.impressions_by_period[1] == pytest.approx(66, rel=0.1)
    assert (reach.chance, reach.limited_by) == (0, "frequency_cap")


@pytest.mark.parametrize("order", [1, -1])
def test_a_sponsorship_of_whole_pages_leaves_another_its_share(order):
    half = {"sponsorship": {"share": 0.5, "cost_per_day": 10}}
    bids = [{"id": "plain"} | half, {"id": "block", "roadblock": True} | half][::order]
    book = LocalPages.opened(tiny_problem(*bids, periods=1))
    assert [bid.impressions for bid in book.first_plan.bids] == pytest.approx([1_000] * 2, rel=0.05)
    won = book.tally(list_pages(1, 400))
    assert [won["plain"], won["block"]] == pytest.approx([600, 600], rel=0.15)


def test_a_sponsorships_quote_names_the_competitor_that_it_keeps_out():
    problem = tiny_problem(guarantee("ford", 2_000, **CAR))
    bid = {"id": "fiat", "sponsorship": {"share": 0.5}, **CAR}
    quote = adalloc.quote(problem, adalloc.solve(problem), {"bid": bid})
    assert [each.bid for each in quote.displaced] == ["ford"]
    assert quote.impressions <= 8_000 / 3 + 1
    assert "displaces_guarantees" in codes(quote)


def test_a_ratio_holds_where_pages_limit_one_side():
    bids = [
        {"id": "once", "cpm": 5, "campaign": "c", "targeting": "geo = US", "max_per_page": 1},
        {"id": "other", "cpm": 5, "campaign": "c", "targeting": "geo = CA"},
    ]
    ratio = {"id": "c", "ratios": [{"bid": "once", "to": "other", "min": 1, "max": 1}]}
    once, other = adalloc.solve(tiny_problem(*bids) | {"campaigns": [ratio]}).plan.bids
    assert [once.impressions, other.impressions] == pytest.approx([4_000 / 3] * 2, rel=0.04)
    assert other.limited_by == "campaign_term"


def test_a_bid_whose_campaign_has_spent_its_budget_is_told_so():
    bids = [{"id": "a", "cpm": 5, "max_per_page": 1}, {"id": "b", "cpm": 4}]
    problem = tiny_problem(*(bid | {"campaign": "c"} for bid in bids))
    plan = adalloc.solve(problem | {"campaigns": [{"id": "c", "budget": 20}]}).plan
    assert plan.bids[1].limited_by == "campaign_budget"


def test_a_mix_is_of_what_rendered():
    mix = {"representative": {"features": ["geo"], "tolerance": 0.1}}
    book, shown = LocalPages.opened(tiny_problem(guarantee("a", 400, **mix), periods=1)), Counter()
    for number, request in enumerate(list_pages(1)):
        answers = book.request(page(None, time=request["time"], geo=request["features"]["geo"]))
        is_taken = answers[0]["bid"] and (number % 2 or number % 8 == 0)
        book.count_events(events("impression" if is_taken else "market", answers, request["time"]))
        shown[request["features"]["geo"]] += bool(is_taken)
    assert shown["US"] == pytest.approx(shown["CA"], rel=0.25)
    assert shown["US"] > 100


def test_a_bonus_that_would_take_a_dearer_competitors_pages_is_given_up():
    bonus = {"id": "fiat", "bonuses": [{"impressions": 2_000, "payment": 8}], **CAR}
    fiat, ford = adalloc.solve(tiny_problem(bonus, {"id": "ford", "cpm": 6, **CAR})).plan.bids
    assert (fiat.impressions, ford.impressions) == (0, pytest.approx(8_000 / 3, rel=0.01))

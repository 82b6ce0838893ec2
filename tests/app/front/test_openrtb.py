import contextlib
import copy
import json
import random

import psutil
import pytest

from adalloc.store import Store
from tests.app.front.sites import LINK, SITE, Site, addresses_in, bids_in, deal, imp
from tests.books import ok
from tests.running import Served, until

IPHONE = "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) Version/17.5 Mobile Safari/604.1"
BOT = {"User-Agent": "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)"}
NARROW = 'domain = news.example and path = "/sport" and device = mobile and placement = top'


@pytest.fixture(scope="module")
def name(service):
    return Site.selling(
        service,
        deal("bank", 6, max_per_page=1),
        deal("reach", 8, frequency_cap=1),
        deal("narrow", 9, targeting=f"{NARROW} and tier = free and tags = b"),
        deal("wide", 20, "728x90"),
        {"id": "undrawn", "cpm": 30},
    ).name


@pytest.fixture
def site(service, name):
    return Site(service, name)


def test_a_bid_is_priced_just_above_its_floor(site):
    response = site.send(imp("a", 2.1), imp("dear", 1e9), {"id": "film", "video": {}})
    assert response.headers["access-control-allow-origin"] == SITE
    assert response.headers["access-control-allow-credentials"] == "true"
    reply = ok(response)
    assert (reply["id"], reply["cur"], reply["seatbid"][0]["seat"]) == ("r", "USD", "adalloc")
    (bid,) = bids_in(reply).values()
    assert [bid[key] for key in ("impid", "dealid", "price", "w")] == ["a", "bank", 2.11, 300]
    assert set(reply["ext"]["tokens"]) == {"a", "dear"}
    assert ok(site.send(imp("a", 7)))["seatbid"] == []


def test_features_are_derived_and_cannot_be_replaced(site):
    page = {"page": f"{SITE}/sport?x=1", "ext": {"data": {"tags": ["a", "b"], "deep": {"a": 1}}}}
    fields = {"site": page, "user": {"ext": {"data": {"tier": "free"}}}}
    asked = imp("a", tagid="top", ext={"data": {"Device": "mobile"}})
    assert site.deals(asked, headers={"User-Agent": IPHONE}, **fields) == {"a": "narrow"}
    assert site.deals(asked, **fields) == {"a": "bank"}


def test_events_count_once_and_never_for_a_look_or_a_bot(site):
    before, bid = site.counts["bank"], bids_in(ok(site.send()))["a"]
    urls = addresses_in(bid) | {"viewable": bid["ext"]["eventtrackers"][0]["url"]}
    for url in urls.values():
        assert site.visit(url, "HEAD").status_code == site.visit(url, **BOT).status_code < 400
    assert site.counts["bank"] == before
    assert [site.visit(url).status_code for url in [*urls.values()] * 2] == [204, 302, 204] * 2
    assert site.counts["bank"] == {kind: count + 1 for kind, count in before.items()}
    assert site.visit(urls["click"] + "?url=https://other.example").headers["location"] == LINK
    assert {site.visit(url[:-2]).status_code for url in urls.values()} == {404}


def test_an_ad_servers_token_works_in_a_browser(site):
    (answer,) = site.request({"placements": [{"id": "a"}]})
    before = site.counts["undrawn"]["delivered"]
    assert site.visit(f"/v1/events/impression/{answer['token']}").status_code == 204
    assert site.counts["undrawn"]["delivered"] == before + 1


def test_a_user_is_capped_unless_consent_hides_the_id(site):
    eids = {"ext": {"eids": [{"source": "pubcid.org", "uids": [{"id": "u1"}]}]}}
    assert site.deals(user=eids, regs={"ext": {"gpc": "1"}}) == {"a": "bank"}
    assert site.deals(user=eids, headers={"Sec-GPC": "1"}) == {"a": "bank"}
    assert site.deals(user=eids, regs={"gdpr": 1}) == {"a": "bank"}
    assert [site.deals(user=eids)["a"], site.deals(user={"id": "u1"})["a"]] == ["reach", "bank"]


def test_traces_say_why_each_bid_won_or_could_not(site):
    reply = ok(site.send(imp("a", 0.5), imp("b", 7), site={"page": f"{SITE}/?adalloc_debug"}))
    site.visit(addresses_in(bids_in(reply)["a"])["impression"])
    assert ok(site.send(headers=BOT))["seatbid"] == []
    assert site.send(headers={"Origin": "https://news.example"}).status_code == 403
    traces = site.get("/traces")
    origin, bot, served = traces["requests"][:3]
    assert "'https://news.example'" in origin["detail"]
    assert "listed bot" in bot["detail"]
    first, second = ({v["bid"]: v["code"] for v in p["bids"]} for p in served["placements"])
    codes = {"reach": "no_user", "narrow": "targeting", "wide": "size", "undrawn": "no_creative"}
    assert (first, second) == (codes | {"bank": "won"}, codes | {"bank": "page_limit"})
    assert traces["events"][0]["reference"] == served["placements"][0]["reference"]
    site.send(imp("b", 7))
    (verdict,) = site.get("/traces?bid=bank")["requests"][0]["placements"][0]["bids"]
    assert verdict["detail"] == "It offered 6.00, and the floor was 7.00."


def test_one_client_is_limited(service, site):
    many = [imp(f"p{at}", 50) for at in range(30)]
    assert site.send(*many, imp("one more")).status_code == 422
    assert site.send(pad="x" * 2**16).status_code == 413
    statuses = [site.send(*many).status_code for _ in range(24)]
    assert (statuses[0], statuses[-1]) == (200, 429)
    assert Site(service, site.name).send().status_code == 200


def test_a_public_service_serves_nothing_else_and_follows_edits(service, tmp_path):
    site = Site.selling(
        service, deal("bank", 6, targeting="country = CA"), sites=[], currency="EUR"
    )
    settings = {"redis_url": service.store_url, "country_header": "CF-IPCountry"}
    settings |= {"public_url": "https://ads.example/"}
    with Served(tmp_path, "api", "--public", "--processes", 2, **settings) as front:
        until(lambda: len(front.events("api started")) == 2)
        site.front = front.ready("/healthz").client
        site.headers |= {"CF-IPCountry": "ca", "Connection": "close"}
        assert site.send().status_code == 403
        site.put("", {"sites": ["HTTPS://www.News.example:443/"]})
        click = addresses_in(bids_in(ok(site.send()))["a"])["click"]
        assert click.startswith("https://ads.example/v1/events/click/")
        changed = deal("bank", 6, targeting="country = CA")
        changed["creatives"][0]["link"] = "https://shop.example/é"
        site.put("/bids/bank", changed)
        location = site.visit(click.removeprefix("https://ads.example")).headers["location"]
        assert location == "https://shop.example/%C3%A9"
        assert "in EUR" in site.send(imp("a", 1, bidfloorcur="USD")).json()["detail"]
        assert {each["kind"] for each in site.get("/traces")["requests"]} == {"served", "refused"}
        for path in ("/", "/openapi.json", "/metrics", "/v1/books", site.url, "/static/icon.svg"):
            assert front.client.get(path).status_code == 404
        assert front.client.post(f"{site.url}/ad-requests", json={}).status_code == 404
        children = psutil.Process(front.process.pid).children()
    assert not any(child.is_running() for child in children)


def mutate(value, rng):
    """Replaces one part of a JSON value, at any depth."""
    if isinstance(value, dict | list) and value and rng.random() < 0.85:
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[key] = mutate(value[key], rng)
        return value
    odd = [None, True, -1, 0, 1e308, 2**63, "", " ", "\x1c", "\ud800", "~", "//[", "x" * 3_000]
    return rng.choice([*odd, [], {}, [[{}]], {"data": {"": [None]}}, [value] * 60, "DBABLA~é"])


def test_no_request_or_token_breaks_it_or_grows_the_store(service, site):
    data = {"data": {"tags": ["a", 1], "geo": "US", "size": "1x1"}}
    eids = [{"source": "a", "uids": [{"id": "u"}]}]
    seed = {
        "id": "r",
        "cur": ["USD"],
        "imp": [imp("a", 50, tagid="t", ext=data, bidfloorcur="USD"), {"id": "b", "banner": {}}],
        "site": {"page": f"{SITE}/a", "ext": data},
        "user": {"id": "", "ext": {"eids": eids, "consent": "CQvy"} | data},
        "regs": {"ext": {"gdpr": 0, "gpp": "DBABLA~CAAgAAAAAABA.QA", "gpp_sid": [7]}},
    }
    token, rng, statuses = ok(site.send(**seed))["ext"]["tokens"]["a"], random.Random(1), set()
    with contextlib.closing(Store(service.store_url)) as store:
        uid = store.books.get(site.name).uid

        def list_keys():
            return {*store.redis.keys(f"*{uid[:10]}*"), *store.redis.keys("*traces*")}

        before = list_keys()
        for at in range(500):
            site = Site(service, site.name)
            body = json.dumps(mutate(copy.deepcopy(seed), rng))[: None if at % 20 else at]
            cut, kind = rng.randrange(len(token)), rng.choice(["click", "market", "viewable"])
            forged = token[:cut] + rng.choice(["", "AB", "%00", "%ff", "é", "x" * 7_000])
            forged += token[cut + 1 :]
            asked = site.front.post(f"{site.url}/openrtb", content=body, headers=site.headers)
            assert site.visit(f"/v1/events/{kind}/{forged}").status_code == 404, forged
            statuses.add(asked.status_code)
            assert asked.status_code < 500, body
        assert list_keys() <= before | {key for key in list_keys() if b":u:" in key}
        assert all(store.redis.ttl(key) <= 60 for key in list_keys() - before)
    assert statuses >= {200, 400, 422}
    assert site.get("/traces")["requests"]

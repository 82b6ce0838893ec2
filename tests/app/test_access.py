"""Keys and sign-in, on two API replicas that share a store."""

import contextlib

import pytest

from adalloc.store import Store
from tests.jobs import decide, finished_job, refusal, small_problem
from tests.running import Served, running_store

API_KEY, POLICY_KEY = "the-api-key", "the-policy-key"
OPEN = (
    "/v1/books/{name}/openrtb",
    "/v1/events/{kind}/{token}",
    "/v1/tag.js",
    "/healthz",
    "/readyz",
    "/v1/session",
)


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("access")
    with running_store(folder) as (url, _), contextlib.closing(Store(url)) as store:
        settings = {"redis_url": url, "api_key": API_KEY, "policy_key": POLICY_KEY}
        with (
            Served(folder, "api", log_level="debug", **settings) as api,
            Served(folder, "api", **settings) as replica,
        ):
            store.policies.publish("live", finished_job(store).id)
            yield api.ready("/healthz"), replica.ready("/healthz"), store


@pytest.fixture
def api(parts):
    return parts[0]


@pytest.fixture
def browser(api):
    with api.connect() as client:
        client.post("/v1/session", json={"key": API_KEY}).raise_for_status()
        yield client


def guarded_routes(api):
    return [
        (
            method.upper(),
            path.format(
                name="live", version=1, job_id="j", supply_id="s", source="east", bid_id="b"
            ),
        )
        for path, operations in api.client.get("/openapi.json").json()["paths"].items()
        for method in operations
        if path not in OPEN
    ]


@pytest.mark.parametrize("key", [None, "wrong", API_KEY[:-1], API_KEY + "x"])
def test_every_route_needs_the_key(api, key):
    with api.connect(key) as client:
        for method, path in guarded_routes(api):
            response = client.request(method, path)
            refusal(response, 401)
            assert response.headers["www-authenticate"] == "Bearer"


def test_probes_need_no_key(api):
    with api.connect() as client:
        assert client.get("/healthz").status_code == 200
        assert "no worker" in refusal(client.get("/readyz"), 503)["detail"]


def test_the_policy_key_only_reads_policies_decides_and_reports(api):
    with api.connect(POLICY_KEY) as client:
        allowed = [r for r in guarded_routes(api) if client.request(*r).status_code != 403]
        assert decide(client, "live")["bid"] == "winner"
        refusal(client.post("/v1/session", json={"key": POLICY_KEY}), 403)
    assert sorted(allowed) == [
        ("GET", "/v1/books/live/policy"),
        ("GET", "/v1/policies"),
        ("GET", "/v1/policies/live"),
        ("GET", "/v1/policies/live/versions"),
        ("GET", "/v1/policies/live/versions/1"),
        ("POST", "/v1/books/live/ad-requests"),
        ("POST", "/v1/books/live/decisions"),
        ("POST", "/v1/books/live/events"),
        ("POST", "/v1/policies/live/decisions"),
        ("PUT", "/v1/books/live/deliveries/east"),
    ]


def test_with_a_key_any_host_name_is_served(api):
    assert api.client.get("/v1/jobs", headers={"Host": "plans.example"}).status_code == 200


def test_signing_in_gives_a_guarded_cookie_that_is_not_the_key(api):
    with api.connect() as client:
        assert client.get("/v1/session").json() == {"key_required": True, "signed_in": False}
        refusal(client.post("/v1/session", json={"key": "wrong"}), 401)
        foreign = {"Origin": "https://elsewhere.example"}
        refusal(client.post("/v1/session", json={"key": API_KEY}, headers=foreign), 403)
        cookie = client.post("/v1/session", json={"key": API_KEY}).headers["set-cookie"]
        assert client.get("/v1/session").json()["signed_in"]
    assert "HttpOnly" in cookie
    assert "SameSite=strict" in cookie
    assert API_KEY not in cookie


def test_a_sign_in_holds_on_every_replica_until_it_is_ended(parts, browser):
    with parts[1].connect() as elsewhere:
        elsewhere.cookies = dict(browser.cookies)
        assert elsewhere.get("/v1/jobs").status_code == 200
        assert browser.delete("/v1/session").status_code == 204
        refusal(elsewhere.get("/v1/jobs"), 401)


def test_a_new_key_ends_every_sign_in(parts, browser):
    sessions, token = parts[2].sessions, browser.cookies["adalloc_session"]
    assert sessions.is_open(API_KEY, token)
    assert not sessions.is_open("a-new-key", token)


def test_a_cookie_writes_only_from_the_services_own_pages(api, browser):
    def post(**headers):
        return browser.post("/v1/jobs", json=small_problem(), headers=headers)

    refusal(post(), 403)
    refusal(post(Origin="https://elsewhere.example"), 403)
    refusal(post(**{"Sec-Fetch-Site": "same-site"}), 403)
    assert post(Origin=api.url).status_code == 202


def test_a_replica_follows_a_publication_at_once(parts):
    api, replica, store = parts
    for bid in ("one", "two", "three"):
        api.client.put("/v1/policies/shared", json={"job": finished_job(store, bid).id})
        assert decide(replica.client, "shared")["bid"] == bid


def test_no_key_or_cookie_is_logged_or_stored(parts, browser):
    api, _, store = parts
    api.client.get("/v1/jobs", params={"key": API_KEY})
    browser.get("/v1/jobs")
    assert api.events("request", path="/v1/session")
    written = api.output() + str(store.redis.keys())
    for secret in (API_KEY, POLICY_KEY, browser.cookies["adalloc_session"]):
        assert secret not in written

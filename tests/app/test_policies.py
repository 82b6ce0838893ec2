import uuid

import pytest

from app.models import MAX_IMPRESSIONS
from tests.jobs import IMPRESSION, decide, one_bid_problem, refusal


@pytest.fixture(scope="module")
def jobs(service):
    return {bid: service.solve(one_bid_problem(bid)) for bid in ("first", "second")}


@pytest.fixture
def name(service, jobs):
    """A policy of the test's own, which gives everything to `first`."""
    name = uuid.uuid4().hex
    service.client.put(f"/v1/policies/{name}", json={"job": jobs["first"]}).raise_for_status()
    return name


def test_decisions_and_etags_follow_publication_and_rollback(service, jobs, name):
    client, address = service.client, f"/v1/policies/{name}"
    first = client.get(address)
    held = {"If-None-Match": first.headers["etag"]}
    assert first.json() == client.get(f"/v1/jobs/{jobs['first']}/policy").json()
    assert client.get(address, headers=held).status_code == 304
    assert decide(client, name)["bid"] == "first"

    assert client.put(address, json={"job": jobs["second"]}).json()["version"] == 2
    assert client.get(address, headers=held).json()["lines"][0]["bid"] == "second"
    assert decide(client, name)["bid"] == "second"
    assert client.get(f"{address}/versions/1").json() == first.json()

    restored = client.put(address, json={"version": 1}).json()
    assert (restored["version"], restored["restored_from"]) == (3, 1)
    assert decide(client, name)["bid"] == "first"
    versions = client.get(f"{address}/versions").json()["versions"]
    assert [version["job"] for version in versions] == [
        jobs[b] for b in ("first", "second", "first")
    ]
    assert restored in client.get("/v1/policies").json()["policies"]


def test_publishing_the_same_job_again_adds_no_version(service, jobs, name):
    again = service.client.put(f"/v1/policies/{name}", json={"job": jobs["first"]})
    assert again.json()["version"] == 1


def test_a_policy_survives_its_job(service, name):
    job = service.solve(one_bid_problem("orphan"))
    service.client.put(f"/v1/policies/{name}", json={"job": job})
    service.client.delete(f"/v1/jobs/{job}")
    for version in (1, 2):
        service.client.put(f"/v1/policies/{name}", json={"version": version})
    assert decide(service.client, name)["bid"] == "orphan"


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ({"job": "unknown"}, 404),
        ({"version": 9}, 404),
        ({}, 422),
        ({"job": "a", "version": 1}, 422),
    ],
)
def test_a_failed_publication_changes_nothing(service, name, body, status):
    refusal(service.client.put(f"/v1/policies/{name}", json=body), status)
    assert decide(service.client, name)["bid"] == "first"


def test_a_deleted_policy_stops_deciding(service, name):
    assert service.client.delete(f"/v1/policies/{name}").status_code == 204
    refusal(service.client.post(f"/v1/policies/{name}/decisions", json={"impressions": []}), 404)
    refusal(service.client.get(f"/v1/policies/{name}/versions"), 404)


@pytest.mark.parametrize("bad", ["a b", "a:b", "live%0a", "x" * 101])
def test_names_are_plain(service, jobs, bad):
    refusal(service.client.put(f"/v1/policies/{bad}", json={"job": jobs["first"]}), 422)


def test_the_market_gets_what_no_bid_may_take(service, name):
    assert decide(service.client, name, exclude=["first"])["bid"] is None
    late = decide(service.client, name, time="2030-01-01T00:00Z")
    assert (late["bid"], late["reason"]) == (None, "after_horizon")


def test_the_largest_batch_is_decided_and_counted(service, name):
    def post(count):
        body = {"impressions": [IMPRESSION] * count}
        return service.client.post(f"/v1/policies/{name}/decisions", json=body)

    before = service.metric("adalloc_decisions_total")
    assert [d["bid"] for d in post(MAX_IMPRESSIONS).json()["decisions"]] == [
        "first"
    ] * MAX_IMPRESSIONS
    assert service.metric("adalloc_decisions_total") == before + MAX_IMPRESSIONS
    assert service.metric("adalloc_decision_seconds_count") > 0
    assert "10,000" in refusal(post(MAX_IMPRESSIONS + 1), 413)["detail"]


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        ({}, "/impressions"),
        ({"impressions": {}}, "/impressions"),
        ({"impressions": [], "extra": 1}, "/extra"),
        ({"impressions": [IMPRESSION, {"time": "teatime"}]}, "/impressions/1/time"),
    ],
)
def test_bad_decision_requests_point_at_the_field(service, name, body, pointer):
    response = service.client.post(f"/v1/policies/{name}/decisions", json=body)
    assert refusal(response, 422)["errors"][0]["pointer"] == pointer


def test_a_policy_that_has_run_out_is_published_with_a_warning(service, name):
    problem = one_bid_problem("old") | {"horizon": {"start": "2020-01-01", "periods": 7}}
    published = service.client.put(
        f"/v1/policies/{name}", json={"job": service.solve(problem)}
    ).json()
    assert "ran out on 2020-01-08" in published["warnings"][0]
    assert published in service.client.get("/v1/policies").json()["policies"]
    assert service.metric(f'adalloc_policy_seconds_left{{policy="{name}"}}') < 0


def test_a_policy_that_has_not_begun_is_published_with_a_warning(service, name):
    problem = one_bid_problem("new") | {"horizon": {"start": "2099-01-01", "periods": 7}}
    published = service.client.put(f"/v1/policies/{name}", json={"job": service.solve(problem)})
    assert "begins on 2099-01-01" in published.json()["warnings"][0]


def test_a_decision_weighs_the_market_price_and_says_its_worth(service, name):
    assert decide(service.client, name, market_cpm=0)["cpm"] == pytest.approx(5)
    assert decide(service.client, name, market_cpm=6)["bid"] is None

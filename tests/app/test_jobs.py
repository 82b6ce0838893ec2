"""The main job, through real HTTP, the store and a worker."""

import csv
import gzip
import io
import json
import uuid

import pytest
import yaml

import adalloc
from adalloc.schema import Channels, Plan, Policy
from tests.jobs import SMALL_VALUE, one_bid_problem, refusal, slow_problem, small_problem
from tests.running import is_dead, until


@pytest.fixture(scope="module")
def job(service):
    return service.solve(small_problem())


def test_a_posted_problem_becomes_a_plan_channels_and_a_policy(service):
    posted = service.client.post("/v1/jobs", json=small_problem())
    address = posted.headers["location"]
    assert (posted.status_code, posted.json()["status"]) == (202, "queued")
    assert address == f"/v1/jobs/{posted.json()['id']}"

    state = service.client.get(address, params={"wait": 100}).json()
    plan = Plan(**service.client.get(f"{address}/plan").json())
    assert (state["status"], state["attempts"], state["bids"]) == ("succeeded", 1, 2)
    assert state["value"] == plan.value == pytest.approx(SMALL_VALUE, rel=1e-3)
    assert state["history"][-1] == state["progress"]
    assert state["progress"]["bound"] == plan.upper_bound
    channels = Channels(**service.client.get(f"{address}/channels").json()).channels
    policy = Policy(**service.client.get(f"{address}/policy").json())
    assert [channel.id for channel in policy.channels] == [channel.id for channel in channels]


def test_the_example_that_is_served_is_the_packaged_one(service):
    assert service.client.get("/v1/example").json() == adalloc.example()


@pytest.mark.parametrize(
    ("content", "headers"),
    [
        (yaml.safe_dump(small_problem()), {"Content-Type": "application/yaml"}),
        (gzip.compress(json.dumps(small_problem()).encode()), {"Content-Encoding": "gzip"}),
        (json.dumps(small_problem()).encode("utf-8-sig"), {}),
    ],
    ids=["yaml", "gzip", "byte order mark"],
)
def test_other_spellings_of_the_body_give_the_same_plan(service, job, content, headers):
    posted = service.client.post("/v1/jobs", content=content, headers=headers)
    assert service.wait(posted.json()["id"])["value"] == pytest.approx(service.job(job)["value"])


@pytest.mark.parametrize("part", ["plan", "channels", "policy"])
def test_results_have_an_etag_and_gzip(service, job, part):
    def get(**headers):
        return service.client.get(f"/v1/jobs/{job}/{part}", headers=headers)

    zipped = get(**{"Accept-Encoding": "gzip"})
    assert zipped.headers["content-encoding"] == "gzip"
    for refusing in ("identity", "gzip;q=0"):
        plain = get(**{"Accept-Encoding": refusing})
        assert "content-encoding" not in plain.headers
        assert plain.content == zipped.content
    unchanged = get(**{"If-None-Match": zipped.headers["etag"]})
    assert (unchanged.status_code, unchanged.content) == (304, b"")
    assert get(**{"If-None-Match": '"other"'}).status_code == 200


@pytest.mark.parametrize("table", ["plan", "delivery", "channels"])
def test_exports_are_csv_in_which_no_text_is_a_formula(service, table):
    job = service.solve(one_bid_problem("=2+2"))
    response = service.client.get(f"/v1/jobs/{job}/{table}.csv")
    assert response.headers["content-type"].startswith("text/csv")
    assert response.headers["content-disposition"].startswith("attachment")
    cells = [cell for row in csv.reader(io.StringIO(response.text)) for cell in row]
    assert any("=2+2" in cell for cell in cells)
    assert not any(cell.startswith("=") for cell in cells)


def test_the_listing_is_newest_first_and_paged(service):
    older, newer = service.solve(small_problem()), service.solve(one_bid_problem("a"))
    first, second = service.client.get("/v1/jobs").json()["jobs"][:2]
    assert (first["id"], first["bids"], second["id"]) == (newer, 1, older)
    assert first["created_at"] > second["created_at"]
    assert first["value"] == pytest.approx(1_435 * 5)
    page = service.client.get("/v1/jobs?limit=1&offset=1").json()
    assert [job["id"] for job in page["jobs"]] == [older]
    assert page["total"] >= 2


def test_cancelling_keeps_the_best_plan_so_far(service):
    running, waiting = service.post(slow_problem(600)), service.post(small_problem())
    until(lambda: (service.job(running)["progress"] or {}).get("value"))
    assert service.client.get(f"/v1/jobs/{running}?wait=0.05").json()["status"] == "running"
    refusal(service.client.get(f"/v1/jobs/{running}/plan"), 409)

    assert service.client.post(f"/v1/jobs/{waiting}/cancel").json()["status"] == "cancelled"
    refusal(service.client.get(f"/v1/jobs/{waiting}/policy"), 409)
    assert service.client.post(f"/v1/jobs/{running}/cancel").json()["cancel_requested"]
    state = service.wait(running)
    plan = service.client.get(f"/v1/jobs/{running}/plan").json()
    assert state["status"] == plan["stopped_by"] == "cancelled"
    assert 0 < plan["value"] == state["value"]


def test_cancelling_a_finished_job_changes_nothing(service, job):
    assert service.client.post(f"/v1/jobs/{job}/cancel").json()["status"] == "succeeded"


def test_deleting_a_running_job_stops_its_process(service):
    job = service.post(slow_problem(600))
    process = service.job_process(job)
    assert service.client.delete(f"/v1/jobs/{job}").status_code == 204
    until(lambda: is_dead(process))
    for suffix in ("", "/plan", "/plan.csv"):
        refusal(service.client.get(f"/v1/jobs/{job}{suffix}"), 404)
    refusal(service.client.delete(f"/v1/jobs/{job}"), 404)


def test_terms_that_cannot_hold_fail_the_job_with_the_reason(service):
    problem = small_problem()
    problem["bids"][0]["campaign"] = "banking"
    at_least = {"id": "minimum", "sum": [{"bid": "bank"}], "min": 1e9}
    problem["campaigns"] = [{"id": "banking", "constraints": [at_least]}]
    state = service.wait(service.post(problem))
    assert (state["status"], state["error"]["kind"]) == ("failed", "infeasible")
    assert "bank" in state["error"]["detail"]
    assert "bank" in refusal(service.client.get(f"/v1/jobs/{state['id']}/plan"), 409)["detail"]


def test_one_idempotency_key_means_one_job(service):
    headers = {"Idempotency-Key": uuid.uuid4().hex}
    job = service.post(small_problem(), headers=headers)
    reordered = dict(reversed(small_problem().items()))
    assert service.post(reordered, headers=headers) == job
    other = service.client.post("/v1/jobs", json=small_problem(market_cpm=1), headers=headers)
    assert job in refusal(other, 409)["detail"]


def test_a_warm_start_works_after_its_job_is_deleted(service):
    earlier, blocker = service.solve(small_problem()), service.post(slow_problem(600))
    for unusable in (blocker, "unknown"):
        posted = service.client.post(
            "/v1/jobs", json=small_problem(options={"warm_start": unusable})
        )
        assert refusal(posted, 422)["errors"][0]["pointer"] == "/options/warm_start"
    warm = service.post(small_problem(options={"warm_start": earlier}))
    for job in (earlier, blocker):
        service.client.delete(f"/v1/jobs/{job}")
    assert service.wait(warm)["value"] == pytest.approx(SMALL_VALUE, rel=1e-3)


def test_a_quote_does_not_wait_behind_a_solve(service, job):
    blocker = service.post(slow_problem(600))
    service.job_process(blocker)
    request = {"bid": {"id": "new", "targeting": "geo = CA"}, "impressions": 1_000}
    quote = service.client.post(f"/v1/jobs/{job}/quotes", json=request).json()
    assert quote["matching"] == pytest.approx(175_000)
    assert quote["min_cpm"] == pytest.approx(0.8, rel=0.01)
    refusal(service.client.post(f"/v1/jobs/{blocker}/quotes", json=request), 409)
    service.client.delete(f"/v1/jobs/{blocker}")


def test_a_bad_quote_is_refused_at_its_field(service, job):
    request = {"bid": {"id": "new", "cpm": -1}}
    response = service.client.post(f"/v1/jobs/{job}/quotes", json=request)
    assert refusal(response, 422)["errors"][0]["pointer"] == "/bid/cpm"


def test_logs_tie_a_request_to_its_job(service):
    response = service.client.post(
        "/v1/jobs", json=small_problem(), headers={"X-Request-ID": "r-1"}
    )
    job = response.json()["id"]
    assert response.headers["x-request-id"] == "r-1"
    assert until(lambda: service.events("job succeeded", request_id="r-1", job_id=job))
    assert service.events("request", request_id="r-1", job_id=job, status=202)


def test_metrics_count_what_the_worker_did(service):
    names = ['adalloc_jobs_total{status="succeeded"}', "adalloc_solve_seconds_count"]
    names.append('adalloc_solve_gap_bucket{le="0.002"}')
    service.solve(small_problem())  # Every earlier job has ended by now.
    before = [service.metric(name) for name in names]
    service.solve(small_problem())
    assert [service.metric(name) for name in names] == [count + 1 for count in before]
    assert service.metric('adalloc_queue_depth{queue="jobs"}') == 0


def test_the_api_process_never_loads_a_solver(service, job):
    def solvers(process):
        paths = " ".join(region.path for region in process.memory_maps())
        return {name for name in ("highspy", "llvmlite", "numba") if name in paths}

    if not hasattr(service.part("api"), "memory_maps"):
        pytest.skip("this system does not list a process's libraries")
    assert "highspy" in solvers(service.part("worker"))
    for process in (service.part("api"), *service.part("api").children()):
        assert not solvers(process)


def test_a_job_says_what_it_is_and_carries_its_sheet_s_warnings(service):
    job = service.post(small_problem(), params={"name": "March", "warning": ["Row 3 is odd."]})
    service.wait(job)
    listed = service.client.get("/v1/jobs").json()["jobs"][0]
    assert (listed["name"], listed["horizon"]["periods"], listed["book"]) == ("March", 7, None)
    assert "Row 3 is odd." in service.client.get(f"/v1/jobs/{job}/plan").json()["warnings"]

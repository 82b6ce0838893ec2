"""The OpenAPI document is current, its examples run, and the service keeps to it."""

import json
import subprocess
import sys
from pathlib import Path

from app.examples import SUPPLY_FILE
from app.openapi import render
from tests.books import RunningBook
from tests.jobs import small_problem
from tests.running import environment

SPEC = Path(__file__).parents[2] / "openapi/openapi.json"


def test_the_committed_spec_is_current():
    assert json.loads(SPEC.read_text()) == json.loads(render()), "run `make openapi`"


def prepared(service, name):
    """A job, a supply, and a policy and a book of this name."""
    job = service.solve(small_problem())
    service.client.put(f"/v1/policies/{name}", json={"job": job})
    book = RunningBook(service, name)
    book.put("", {"job": job, "plan_every": None, "sites": [service.url]})
    book.plan()
    return job, service.client.post("/v1/supplies", content=SUPPLY_FILE).json()["id"]


def test_every_example_runs(service):
    job, supply = prepared(service, "live")
    ran = 0
    for path, operations in json.loads(render())["paths"].items():
        for method, operation in operations.items():
            if "requestBody" not in operation:
                continue
            media_type, body = next(iter(operation["requestBody"]["content"].items()))
            text = body["example"] if media_type == "text/csv" else json.dumps(body["example"])
            response = service.client.request(
                method,
                path.format(
                    job_id=job, supply_id=supply, name="live", source="east", bid_id="bank"
                ),
                content=text.replace("JOB_ID", job),
                headers={"Content-Type": media_type, "Origin": service.url},
            )
            assert response.is_success, (path, response.text)
            assert str(response.status_code) in operation["responses"]
            ran += 1
    assert ran >= 19


def test_schemathesis_finds_no_fault(service, tmp_path):
    job, _ = prepared(service, "fuzzed")
    # With a real job, policy and book, which it may not delete, requests get past the 404s.
    (tmp_path / "schemathesis.toml").write_text(
        f'[parameters]\n"path.job_id" = "{job}"\n"path.name" = "fuzzed"\n'
    )
    options = """
        --seed 1 --max-examples 10 --phases fuzzing --generation-database none
        --suppress-health-check all --request-timeout 120 --exclude-method DELETE
        --checks not_a_server_error,status_code_conformance,content_type_conformance
        --checks response_schema_conformance
    """
    command = [sys.executable, "-m", "schemathesis.cli", "run", SPEC, "--url", service.url]
    ended = subprocess.run(
        [*command, *options.split()],
        cwd=tmp_path,
        env=environment() | {"no_proxy": "*"},
        capture_output=True,
        text=True,
    )
    service.client.delete("/v1/books/fuzzed")
    assert ended.returncode == 0, ended.stdout[-6000:] + ended.stderr[-2000:]
    assert "unexpected error" not in service.output()

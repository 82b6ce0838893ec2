"""The service's manual says what the service does."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from adalloc import limits
from app.settings import Settings
from tests.running import environment

DOCS = Path(__file__).parents[2] / "docs"


def test_every_setting_is_listed_with_its_default():
    text = (DOCS / "operations.md").read_text()
    listed = dict(re.findall(r"^\| `ADALLOC_(\w+)` \|([^|]*)\|", text, re.MULTILINE))
    assert {name.lower() for name in listed} == set(Settings.model_fields)
    for name, field in Settings.model_fields.items():
        if field.default is not None:
            assert listed[name.upper()].strip() == str(field.default)


def test_the_metrics_listed_are_those_served(service):
    listed = re.findall(r"^\| `(adalloc_\w+)", (DOCS / "operations.md").read_text(), re.MULTILINE)
    served = re.findall(r"^# TYPE (adalloc_\w+)", service.client.get("/metrics").text, re.MULTILINE)
    assert set(listed) == {name for name in served if not name.endswith("_created")}


def test_every_limit_of_a_problem_is_stated():
    text = (DOCS / "limits.md").read_text()
    spelt = {"MAX_NUMBER": f"1e{len(str(int(limits.MAX_NUMBER))) - 1}"}
    spelt["MAX_MEMORY"] = f"{limits.MAX_MEMORY // 2**30} GB"
    for name, value in vars(limits).items():
        if name.startswith("MAX_"):
            assert f"| {spelt.get(name, f'{value:,}')} " in text, name


@pytest.mark.skipif(not shutil.which("curl"), reason="the walk-through needs curl")
@pytest.mark.parametrize("page", ["api.md", "books.md", "serving.md"])
def test_the_walk_through_runs(service, tmp_path, page):
    script = re.search(r"```sh\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)[1]
    script = script.replace("http://127.0.0.1:8000", service.url).replace("curl -s", "curl -sf")
    output = subprocess.check_output(
        ["sh", "-ec", script], cwd=tmp_path, env=environment() | {"no_proxy": "*"}, text=True
    )
    for book in ("demo", "site"):
        service.client.delete(f"/v1/books/{book}")
    assert '"status":"succeeded"' in output
    assert ('"counted":1' if page == "serving.md" else '"decisions":[{') in output

"""`adalloc simulate`, and the examples in its manual."""

import json
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from adalloc import Dispatcher, InvalidInputError
from adalloc.simulation import stream
from app.cli import cli
from tests.serving.policies import in_order, policy_of, problem_of

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "simulate.md").read_text(encoding="utf-8")
HOSTILE = "[bold]us\x1b[2J"


def run(*arguments):
    done = CliRunner().invoke(cli, ["simulate", *arguments], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    bids = [
        {"id": HOSTILE, "cpm": 2000, "targeting": "geo = US and hour < 12", "budget": 300},
        {"id": "rest", "cpm": 1000},
    ]
    morning = {"all": [{"feature": "geo", "in": ["US"]}, {"feature": "hour", "lt": 12}]}
    policy = policy_of([{"bid": HOSTILE, "targeting": morning}], in_order(0), [], periods=2)
    problem = problem_of(bids, [({"geo": "US"}, 100), ({"geo": "DE"}, 100)], periods=2)
    monkeypatch.chdir(tmp_path)
    Path("problem.json").write_text(json.dumps(problem))
    Path("policy.json").write_text(json.dumps(policy | {"derived_features": ["hour"]}))
    Path("log.csv").write_text(
        "time,geo,impressions\n01/03/2027 09:00,US,70\n01/03/2027 15:00,US,30\n"
        "02/03/2027 09:00,US,110\n02/03/2027 09:00,DE,200\n"
    )


LOGGED = ("problem.json", "--policy", "policy.json", "--log", "log.csv")


def test_a_log_is_replayed_in_place_of_the_forecast():
    found = json.loads(run(*LOGGED, "--log-option", "date_order=dmy", "--json"))
    assert (found["traffic"], found["supply"]) == ("log", pytest.approx(410))
    policy, _, auction = found["outcomes"]
    assert policy["impressions"] == pytest.approx({HOSTILE: 150, "rest": 0})
    assert auction["impressions"] == pytest.approx({HOSTILE: 150, "rest": 260})
    assert (policy["value"], auction["value"]) == pytest.approx((300, 560))


def test_a_log_that_is_unlike_the_forecast_gets_warnings():
    Path("log.csv").write_text("date,section,impressions\n2027-03-01,news,7\n")
    printed = run(*LOGGED)
    assert "those tests fail: 'geo'" in printed
    assert "no traffic in 1 of the 2 periods" in printed
    assert "has 7 impressions where the forecast has 200" in printed


def test_the_forecast_is_replayed_and_ids_stay_text():
    printed = run("problem.json", "--policy", "policy.json")
    assert re.search(r"Value +200\.00 +500\.00 +500\.00", printed)
    assert re.search(r"gain +-60\.0% +-60\.0%", printed)
    assert r"[bold]us\x1b[2J" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--policy missing.json", "--policy: .*cannot read"),
        ("--policy problem.json", "--policy: .*/timezone"),
        ("--policy log.csv", "--policy: expected a policy.json"),
        ("--policy policy.json --start 2027-05-01", "the problem that it was planned for"),
        ("--log log.csv --log-option date_order=dmy --start 2027-05-01", "--log: .*no traffic"),
        ("--log log.csv --log-option time_column=none", "--log: .*--log-option time_column="),
        ("--log log.csv --log-option date_ordr=dmy", "did you mean 'date_order'"),
        ("--log log.csv --log-option date_order=ydm", "--log-option date_order: "),
        ("--log log.csv --log-option dmy", "write it like"),
        ("--log-option date_order=dmy", "goes with --log"),
    ],
)
def test_a_refusal_names_its_cause(arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        run("problem.json", *arguments.split())


@pytest.mark.parametrize(
    "command", re.findall(r"^adalloc simulate (.*)", MANUAL.replace("\\\n", ""), re.MULTILINE)
)
def test_the_manuals_commands_plan_and_beat_the_auction(command, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(stream, "MAX_DECISIONS", 20_000)
    policy, _, auction = json.loads(run(*shlex.split(command), "--start", "2027-03-01", "--json"))[
        "outcomes"
    ]
    assert policy["value"] > auction["value"]
    assert policy["broken_terms"] == []


def test_the_manuals_python_and_policy(capsys):
    manual = (ROOT / "docs" / "dispatch.md").read_text(encoding="utf-8")
    for script in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(script, {})
    assert capsys.readouterr().out.count("Decision(bid=") == 3
    policy = json.loads(re.search(r"```json\n(.*?)```", manual, re.DOTALL)[1])
    assert Dispatcher(policy, random=lambda: 0.1).decide({}, "2027-05-03T08:00").bid == "bakery"

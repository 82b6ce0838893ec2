import json
import shutil
import signal
import sys
from pathlib import Path

import pytest

from adalloc import engine
from app.cli import main
from app.cli.flags import Flags
from app.cli.inputs import BID_FLAGS, SUPPLY_FLAGS

EXAMPLES = Path(__file__).parents[2] / "examples"
FILES = ("--supply", "report.csv", "--bids", "bids.csv")
PROBLEM = """
horizon: {start: 2027-03-01, periods: 2}
supply: {kind: table, rows: [{features: {country: NO}, impressions: 1000}]}
bids: [{id: "[bold]a\\e[2J", targeting: country = NO, cpm: 4.01}]
"""


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    """Runs the command among the sample files; gives its output, or else its error."""
    for name in ("report.csv", "bids.csv", "log.csv"):
        shutil.copy(EXAMPLES / name, tmp_path)
    (tmp_path / "problem.yaml").write_text(PROBLEM)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")

    def solve(*arguments, fails=False):
        monkeypatch.setattr(sys, "argv", ["adalloc", "solve", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        assert bool(ended.value.code) == fails, ended.value.code
        return ended.value.code if fails else capsys.readouterr().out

    return solve


def written(name):
    return json.loads(Path(f"out/{name}.json").read_text())


def test_the_example_needs_no_file(solve):
    assert "pelicanreach-air is 132,240 short" in solve("--example", "--start", "2027-03-01")


def test_a_problem_file_is_solved_and_its_text_stays_text(solve):
    out = solve("problem.yaml")
    assert "8.02" in out and r"[bold]a\x1b[2J" in out


def test_two_files_are_enough(solve):
    out = solve(*FILES, "--out", "out")
    assert "2027-03-01 to 2027-03-14, 14 days, UTC" in out
    assert f"{written('plan')['value']:,.2f}" in out
    assert written("plan")["value"] > 1.05 * written("plan")["highest_price_value"]
    assert len(written("policy")["period_starts"]) == 14
    assert "café-thistledown" in Path("out/plan.csv").read_text("utf-8-sig")
    assert len(list(Path("out").iterdir())) == 6


def test_a_warm_start_reaches_the_same_value(solve):
    solve(*FILES, "--out", "out")
    cold = written("plan")["value"]
    solve(*FILES, "--warm-start", "out", "--out", "out")
    assert written("plan")["value"] == pytest.approx(cold, rel=1e-3)


def test_the_report_is_one_file(solve):
    solve(*FILES, "--report", "new/report.html")
    assert "pelicanreach-air" in Path("new/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "horizon"),
    [
        (["--start", "2027-03-08"], "2027-03-08 to 2027-03-14, 7 days"),
        (["--end", "2027-03-03"], "2027-03-01 to 2027-03-03, 3 days"),
        (["--step", "week"], "2 weeks"),
        (["--step", "hour", "--periods", "5"], "5 hours"),
        (["--step", "hour", "--timezone", "America/New_York"], "335 hours, America/New_York"),
    ],
)
def test_flags_shape_the_horizon(solve, flags, horizon):
    assert horizon in solve(*FILES, *flags, "--gap", "0.5")


def test_a_problem_file_combines_with_a_log_and_flags(solve):
    solve("problem.yaml", "--supply", "log.csv", "--market-cpm", "1000", "--out", "out")
    lines = Path("log.csv").read_text().splitlines()
    inside = sum(line.startswith(("2027-03-01", "2027-03-02")) for line in lines)
    assert written("plan")["value"] == pytest.approx(inside)


def test_a_frequency_cap_takes_its_users_from_a_flag_or_a_log(solve):
    Path("capped.csv").write_text("id,cpm,frequency cap\na,1,1\n")
    flags = ("--bids", "capped.csv", "--start", "2027-03-01", "--periods", "2", "--out", "out")
    error = solve("--supply", "report.csv", *flags, fails=True)
    assert "row 2, column 'frequency cap'" in error and "--impressions-per-user" in error
    solve("--supply", "report.csv", *flags, "--impressions-per-user", "4=1")
    plan = written("plan")
    assert plan["bids"][0]["impressions"] == pytest.approx(
        sum(plan["supply_by_period"]) / 4, rel=0.01
    )
    assert "frequency cap" in solve("--supply", "log.csv", *flags)


def test_a_mean_is_enough_for_a_frequency_cap(solve):
    Path("capped.csv").write_text("id,cpm,Freq cap\na,1,1/day\n")
    flags = ("--supply", "report.csv", "--bids", "capped.csv", "--periods", "2", "--out", "out")
    solve(*flags, "--mean-impressions-per-user-per-day", "4")
    plan = written("plan")
    assert plan["bids"][0]["impressions"] == pytest.approx(
        sum(plan["supply_by_period"]) / 4, rel=0.05
    )


def test_a_short_guarantee_mentions_the_switches_which_then_keep_it(solve):
    Path("x").write_text("id,cpm,goal,Country\nbooked,1,1500,Norway\nspot,5,,\n")
    out = solve("problem.yaml", "--bids", "x")
    assert "--firm-guarantees" in out and "--even-pacing" in out
    out = solve("problem.yaml", "--bids", "x", "--firm-guarantees", "--even-pacing", "--out", "out")
    booked = written("plan")["bids"][0]
    assert booked["impressions"] == pytest.approx(1500, rel=1e-3) and "--firm" not in out
    assert max(booked["impressions_by_period"]) <= 1.2 * 750 + 1


def test_a_flight_under_way_gets_what_is_left_of_its_goal(solve):
    Path("x").write_text("id,cpm,start,end,goal,delivered\na,1,2027-02-20,2027-03-02,5000,3800\n")
    solve("problem.yaml", "--bids", "x", "--out", "out")
    assert written("plan")["bids"][0]["impressions"] == pytest.approx(1200)
    Path("problem.yaml").write_text(PROBLEM + "progress: {period: 1}")
    assert "twice" in solve("problem.yaml", "--bids", "x", fails=True)


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("date,impressions\n03/04/2027,5\n", ["--supply", "x"], "set --date-order"),
        ("geo,impressions\nUS,5\n", ["--supply", "x"], "set --span-days"),
        ("id,cpm,end\na,1,03/04/2027\n", ["problem.yaml", "--bids", "x"], "set --bids-date-order"),
        (
            "id,cpm,targeting\na,1,contry=US\n",
            ["problem.yaml", "--bids", "x"],
            "x: row 2, column 'targeting'",
        ),
        ("{", ["x"], "x: not valid JSON"),
        ("bids: [{id: a, cpm: cheap}]", ["x", "--supply", "log.csv"], "/bids/0/cpm (bid 'a')"),
        ("", [*FILES, "--date-order", "us"], "--date-order: "),
        ("", [*FILES, "--timezone", "Mars"], "--timezone: unknown time zone"),
        ("", [*FILES, "--gap", "2"], "--gap: "),
        ("", [*FILES, "--start", "soon"], "--start: "),
        ("", [*FILES, "--end", "2020-01-01"], "--end: "),
        ("", ["problem.yaml", "--sheet", "a"], "--sheet goes with --supply"),
        ("", ["problem.yaml", "--out", "x"], "--out: cannot write"),
        ("", ["problem.yaml", "--warm-start", "."], "--warm-start: "),
        ("", [], "--example"),
    ],
)
def test_errors_speak_of_flags_and_rows(solve, content, arguments, message):
    Path("x").write_text(content)
    assert message in solve(*arguments, fails=True)


def test_every_reading_parameter_has_a_flag():
    assert {*SUPPLY_FLAGS.values(), *BID_FLAGS.values()} <= set(Flags.__dataclass_fields__)


def test_ctrl_c_keeps_the_best_plan_so_far(solve, monkeypatch):
    def interrupted(problem, *, on_progress, **rest):
        def note(progress):
            on_progress(progress)
            if progress.stage == "channels" and not rest["stop"]():
                signal.raise_signal(signal.SIGINT)

        return real(problem, on_progress=note, **rest)

    real, handler = engine.solve, signal.getsignal(signal.SIGINT)
    monkeypatch.setattr(engine, "solve", interrupted)
    assert "stopped early" in solve("--example", "--gap", "0", "--out", "out")
    plan = written("plan")
    assert plan["stopped_by"] == "cancelled" and plan["value"] <= plan["upper_bound"]
    assert signal.getsignal(signal.SIGINT) is handler

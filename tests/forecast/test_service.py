"""The route, the command and their manual."""

import json
import sys

import pytest

from adalloc.files import load_problem
from adalloc.schema import parse
from adalloc.schema.adjustment import Adjustment
from adalloc.schema.outlook import Outlook, OutlookPeriod, OutlookRequest
from app.cli import main
from tests.forecast.histories import daily, day
from tests.jobs import refusal
from tests.manual import blocks, named_in

REPORT = daily({"US": [1100] * 14, "Côte": [70] * 14})
DOUBLED = [{"start": day(15), "targeting": "geo = Côte", "multiply": 2}]


def test_the_route_gives_json_and_csv(service):
    client = service.client
    address = client.post("/v1/supplies", content=REPORT).headers["location"] + "/forecast"
    asked = {"targeting": "geo = Côte", "periods": 2, "history": 1}
    plain = client.get(address, params=asked).json()
    assert [period["forecast"] for period in plain["forecast"]] == pytest.approx([70, 70])
    table = client.post(address + ".csv", json=asked | {"adjustments": DOUBLED})
    assert table.headers["content-type"].startswith("text/csv")
    forecasts = [line.split(",")[3] for line in table.text.splitlines()]
    assert forecasts == ["forecast", "", "70.0", "140.0"]

    assert "'geo'" in str(refusal(client.post(address, json={"targeting": "goe = US"}), 422))
    refusal(client.post(address, content=b"\xff{"), 400)
    refusal(client.get("/v1/supplies/none/forecast.csv"), 404)


def test_the_command_prints_and_writes(tmp_path, monkeypatch, capsys):
    (tmp_path / "report.csv").write_text(REPORT)
    (tmp_path / "changes.json").write_text(json.dumps({"adjustments": DOUBLED}))
    monkeypatch.chdir(tmp_path)

    def run(*flags):
        monkeypatch.setattr(sys, "argv", ["adalloc", "forecast", "report.csv", *flags])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code or capsys.readouterr().out

    printed = run("--adjustments", "changes.json", "--periods", "2", "--csv", "out.csv")
    assert "1,240" in printed and "Unadjusted" in printed
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 1 + 14 + 2
    assert json.loads(run("--json", "--step", "week"))["history"][0]["actual"] == 7 * 1170
    assert run("--targeting", "goe = US").startswith("adalloc: --targeting: ")


def test_the_manual_names_every_field_and_its_example_is_valid():
    models = (OutlookRequest, OutlookPeriod, Outlook, Adjustment)
    assert {field for model in models for field in model.model_fields} <= named_in("forecast.md")
    written = load_problem(blocks("forecast.md", "yaml")[0].encode(), yaml=True)
    assert len(parse(OutlookRequest, written).adjustments) == 2

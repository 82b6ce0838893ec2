"""docs/tutorial.md runs, and each step does what its text says."""

from tests.manual import ROOT, blocks


def test_the_tutorial_runs(service, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    script = "\n".join(blocks("tutorial.md", "python"))
    exec(script.replace("http://127.0.0.1:8000", service.url), names)
    book = names["call"]("GET", names["BOOK"])
    names["api"].delete(names["BOOK"])
    names["api"].close()

    first, change = names["first"], names["change"]
    assert 0.95 * first["upper_bound"] < first["value"] <= first["upper_bound"]
    delivered = {bid["id"]: bid["delivered"] for bid in book["bids"] if bid["delivered"]}
    assert delivered == {bid: count for bid, [count] in names["delivered"].items()}
    assert names["quote"]["min_cpm"] >= 0.9
    assert {bid["id"]: bid["goal"] for bid in book["bids"]}["new-deal"] == 1_000_000
    assert change["value_after"] > change["value_before"] > first["value"] * 0.95

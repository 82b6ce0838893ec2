import json
import shutil
import subprocess
import unicodedata
from pathlib import Path
from random import Random

import pytest

from adalloc import Dispatcher
from adalloc.targeting import fold
from tests.serving.policies import NOON, random_features, random_policy

PORT = Path(__file__).parents[2] / "examples" / "javascript"
FILES = [
    json.loads(path.read_text(encoding="utf-8")) for path in sorted(PORT.glob("vectors*.json"))
]
CASES = {case["name"]: (file["policy"], case) for file in FILES for case in file["cases"]}
UNSEEN = ("Cc", "Cf", "Zs", "Zl", "Zp")
needs_node = pytest.mark.skipif(not shutil.which("node"), reason="node is not installed")


def run_port(*arguments):
    done = subprocess.run(["node", PORT / "check.mjs", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def on_the_wire(decision):
    return decision._asdict() | ({} if decision.cpm is None else {"cpm": decision.cpm})


@pytest.mark.parametrize("name", CASES)
def test_vector(name):
    policy, case = CASES[name]
    draws = iter(case["draws"])
    dispatcher = Dispatcher(policy, random=draws.__next__)
    assert on_the_wire(dispatcher.decide(**case["impression"])) == case["decision"]
    assert list(draws) == []


@pytest.mark.parametrize(
    "name", [name for name, (policy, _) in CASES.items() if policy["format"] == 2]
)
def test_columns_follow_format_2_too(name):
    policy, case = CASES[name]
    impression, decision = case["impression"], case["decision"]
    section = [impression["features"].get("section")] * 50
    found = Dispatcher(policy, seed=0).decide_columns(
        {"section": section},
        impression["time"],
        impression.get("exclude"),
        {
            bid: {w: [n] * 50 for w, n in seen.items()} if isinstance(seen, dict) else [seen] * 50
            for bid, seen in impression.get("seen", {}).items()
        },
        market_cpm=impression.get("market_cpm"),
    )
    by_chance = {None} if len(case["draws"]) > 1 else set()
    assert set(found.bid) == {decision["bid"]} | by_chance
    assert set(found.cpm[found.cpm >= 0]) == {decision.get("cpm")} - {None}


@needs_node
def test_javascript_passes_the_vectors():
    assert run_port() == f"{len(CASES)} vectors pass\n"


@needs_node
def test_javascript_agrees_on_a_random_policy(tmp_path):
    random, draws, cases = Random(5), [], []

    def recorded():
        draws.append(random.random())
        return draws[-1]

    policy = random_policy(random) | {"format": 2}
    for line in policy["lines"][::2]:
        line["cpm"] = random.randrange(5)
    for waterfall in policy["channels"][0]["periods"][0]["waterfalls"][::2]:
        waterfall["cpms"] = random.choices(range(5), k=len(waterfall["lines"]))
    dispatcher = Dispatcher(policy, random=recorded)
    for index in range(2000):
        exclude = [f"b{random.randrange(6)}"]
        impression = {"features": random_features(random), "time": NOON, "exclude": exclude}
        impression["market_cpm"] = random.choice([None, 0, 1, 2.5])
        draws = []
        decision = on_the_wire(dispatcher.decide(**impression))
        cases.append(
            {"name": index, "impression": impression, "draws": draws, "decision": decision}
        )
    (tmp_path / "vectors.json").write_text(json.dumps({"policy": policy, "cases": cases}))
    assert run_port(tmp_path / "vectors.json") == "2000 vectors pass\n"


def test_a_policy_in_format_1_still_opens():
    """The fixture never changes: ad servers and stores hold policies like it."""
    policy = json.loads((Path(__file__).parent / "fixtures" / "policy-format-1.json").read_text())
    lyon = {"city": "Lyon", "device": "phone"}
    impressions = [
        {"features": lyon, "time": "2027-05-03T08:59:00Z"},
        {"features": lyon, "time": "2027-05-03T09:00:00Z"},
        {"features": lyon, "time": "2027-05-03T08:00", "seen": {"bakery": 1}, "exclude": ["rail"]},
        {"features": lyon, "time": "2027-05-04"},
        {"features": {}, "time": "2027-05-04"},
    ]
    assert Dispatcher(policy, random=lambda: 0.4).decide_many(impressions) == [
        ("bakery", "c0", "waterfall"),
        ("rail", "c0", "waterfall"),
        ("house", "c0", "spare"),
        (None, "c0", "no_winner"),
        ("house", "c1", "waterfall"),
    ]


@needs_node
def test_javascript_folds_every_letter_and_number_alike(tmp_path):
    random = Random(1)
    letters = [chr(code) for code in range(0x1F000) if unicodedata.category(chr(code))[0] != "C"]
    values = [c for c in letters if c.upper() != c or c.lower() != c or c.casefold() != c]
    unseen = [c for c in map(chr, range(0xFF00)) if unicodedata.category(c) in UNSEEN]
    values += [f"{c}x{c}" for c in unseen]
    values += [random.uniform(-9, 9) * 10.0 ** random.randint(-12, 25) for _ in range(300)]
    values += [fold(value) for value in values]
    (tmp_path / "values.json").write_text(json.dumps(values))
    script = f"""
        import {{ fold }} from {json.dumps((PORT / "dispatch.mjs").as_uri())};
        import {{ readFileSync }} from "node:fs";
        console.log(JSON.stringify(JSON.parse(readFileSync("values.json")).map(fold)));"""
    command = ["node", "--input-type=module", "--eval", script]
    theirs = json.loads(subprocess.check_output(command, cwd=tmp_path))
    pairs = set(zip(map(fold, values), theirs, strict=True))
    # The same values are equal, though Cherokee folds to upper case here and to lower case there.
    assert len(pairs) == len(set(theirs)) == len(set(map(fold, values)))

"""Time and peak memory of reading an impression log, and of forecasting from it.

python -m benchmarks.reading [--rows N] [--beside CHECKOUT]
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.tables import print_table

FULL_ROWS = 10_000_000
QUICK_ROWS = 500_000
FEATURES = {"country", "device", "section", "ad_unit"}
RUNS = 3
_PER_MB = 2**20 if sys.platform == "darwin" else 2**10
_READ = """
import resource, sys, time
from adalloc.supply.files import read_supply
began = time.perf_counter()
assert read_supply(sys.argv[1]).reading.impressions == int(sys.argv[2])
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""

# Four weeks to the millisecond, with an id in every row and a user for every ten rows.
_LOG = """
CREATE MACRO draw(i, salt) AS (hash(8 * i + salt) % 1000000) / 1000000;
CREATE MACRO skewed(i, salt, n) AS floor(n * draw(i, salt) ** 3)::INT;
COPY (
    SELECT
        md5(i::VARCHAR) AS impression_id,
        TIMESTAMP '2027-02-01' + to_milliseconds(i * 28 * 86400000 // {rows}) AS time,
        'u' || (hash(8 * i) % ({rows} // 10 + 1)) AS user_id,
        'country' || skewed(i, 1, 100) AS country,
        ['mobile', 'desktop', 'tablet'][1 + skewed(i, 2, 3)] AS device,
        'section' || skewed(i, 3, 12) AS section,
        'unit' || skewed(i, 4, 30) AS ad_unit,
        'tag' || skewed(i, 5, 40) || '|tag' || skewed(i, 6, 40) AS interests,
        round(draw(i, 7) / 100, 6) AS revenue
    FROM range({rows}) AS t(i)
) TO '{path}'
"""


def run(quick: bool) -> None:
    measure(QUICK_ROWS if quick else FULL_ROWS)


def measure(rows: int) -> None:
    with tempfile.TemporaryDirectory(prefix="adalloc-") as folder:
        log = Path(folder) / "log.csv"
        _alone(_write, log, rows)
        results = [_alone(step, log, rows) for step in (_read, _forecast)]
    print_table(
        f"A CSV log of {rows:,} rows and 9 columns",
        ["Step", "Seconds", "Peak memory (MB)"],
        results,
    )


def compare(rows: int, other: Path) -> None:
    """Times this tree and another in turn, so that both meet the same load."""
    trees = [other.resolve(), Path(__file__).resolve().parents[1]]
    with tempfile.TemporaryDirectory(prefix="adalloc-") as folder:
        log = Path(folder) / "log.csv"
        _alone(_write, log, rows)
        runs = [[_read_with(tree, log, rows) for tree in trees] for _ in range(RUNS)]
    best = [min(results) for results in zip(*runs, strict=True)]
    print_table(
        f"Reading a CSV log of {rows:,} rows: the best of {RUNS}",
        ["Checkout", "Seconds", "Of the first's", "Peak memory (MB)"],
        [
            [tree.name, f"{seconds:.1f}", f"{seconds / best[0][0]:.2f}", f"{peak:,.0f}"]
            for tree, (seconds, peak) in zip(trees, best, strict=True)
        ],
    )


def _read_with(tree: Path, log: Path, rows: int) -> tuple[float, float]:
    command = [sys.executable, "-B", "-c", _READ, str(log), str(rows)]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    seconds, peak = subprocess.check_output(command, cwd=tree, env=environment).split()
    return float(seconds), float(peak) / _PER_MB


def _alone(step: Callable[[Path, int], str], log: Path, rows: int) -> list[str]:
    """Each step has a fresh process, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, step, log, rows).result()


def _timed(step: Callable[[Path, int], str], log: Path, rows: int) -> list[str]:
    began = time.perf_counter()
    title = step(log, rows)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [
        title,
        f"{seconds:.1f}",
        f"{peak / _PER_MB:,.0f}",
    ]


def _write(log: Path, rows: int) -> str:
    import duckdb

    duckdb.execute("SET enable_progress_bar = false;" + _LOG.format(rows=rows, path=log))
    return "Write"


def _read(log: Path, rows: int) -> str:
    from adalloc.supply.files import read_supply

    supply = read_supply(log)
    if supply.reading.impressions != rows:
        raise RuntimeError(f"read {supply.reading.impressions:,.0f} of {rows:,} impressions")
    stored = log.with_name("stored").write_bytes(supply.to_bytes())
    return f"Read, back-test and pack into {stored / 2**20:,.0f} MB"


def _forecast(log: Path, rows: int) -> str:
    from adalloc.schema import Horizon
    from adalloc.supply.files import UploadedSupply

    supply = UploadedSupply.from_bytes(log.with_name("stored").read_bytes())
    horizon = Horizon(start="2027-03-01", periods=720, step="hour")
    return f"Forecast 720 hours of {len(supply.project(horizon, FEATURES, None)):,} segments"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=FULL_ROWS)
    parser.add_argument("--beside", type=Path, help="another checkout of adalloc to compare with")
    asked = parser.parse_args()
    if asked.beside:
        compare(asked.rows, asked.beside)
    else:
        measure(asked.rows)

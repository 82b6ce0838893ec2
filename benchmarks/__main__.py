"""Runs the benchmarks, and prints Markdown tables. Run nothing else on the machine meanwhile."""

import argparse
import os
import platform
import subprocess
import sys
import time

SECTIONS = {
    "seasons": "On traffic that differs from the forecast",
    "pages": "On pages and users",
    "forecasts": "The forecast",
    "speed": "Speed",
    "paper": "Against the paper",
    "peers": "Against other methods",
    "scaling": "Scaling",
    "replanning": "Warm starts and quotes",
    "decisions": "Decisions",
    "books": "Counted decisions",
    "front": "The public front",
    "ledger": "The ledger",
    "throughput": "Workers",
    "reading": "Reading files",
}
"""Module -> heading. Each module has a `run(quick)`."""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes and few seeds")
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default all"
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}")
    if failed := [n for n in arguments.sections or SECTIONS if not _passes(n, arguments.quick)]:
        raise SystemExit(f"failed: {', '.join(failed)}")


def _passes(name: str, quick: bool) -> bool:
    """Each section gets a fresh process, so none warms, slows or ends the next."""
    print(f"\n## {SECTIONS[name]}", flush=True)
    started = time.perf_counter()
    code = f"from benchmarks.{name} import run; run({quick})"
    status = subprocess.call([sys.executable, "-c", code])
    command = f"python -m benchmarks{' --quick' * quick} {name}"
    print(f"\n`{command}` took {time.perf_counter() - started:.0f} s.", flush=True)
    return status == 0


if __name__ == "__main__":
    main()

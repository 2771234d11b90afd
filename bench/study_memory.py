"""A study's peak memory does not grow with its replicates.

Run as ``python -m bench.study_memory``, on Linux or macOS. It runs ``fastpihm study --out`` at
10^6 and 10^7 replicates, summary included, each in a process of its own. It fails unless the
larger stays under 600 MB, and within 25% of the smaller. That run needs 3 GB of disk.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from bench.record import save

MOST_MEGABYTES, MOST_GROWTH = 600, 1.25

# One cell is the hard case: its medians and critical value are over all the replicates at once.
GRID = """
n_pre = 300
mu = 10
k = 1
survival = { a = 10, b = 5 }
methods = ["likelihood-known", "adjei-known"]
seed = 1
"""


def measure(replicates, jobs):
    """The workers are threads, so one process holds all the memory."""
    with tempfile.TemporaryDirectory() as folder:
        grid, out = Path(folder) / "grid.toml", Path(folder) / "run"
        grid.write_text(GRID)
        command = [sys.executable, "-m", "fastpihm", "study", grid, "--out", out]
        command += ["--replicates", str(replicates), "--jobs", str(jobs)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, "the study failed"
        assert (pd.read_csv(out / "summary.csv")["replicates"] == replicates).all()
        stored = sum(path.stat().st_size for path in out.glob("pieces/*/*.bin"))
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"replicates": replicates, "peak_mb": round(peak / 1e6, 1), "disk_mb": stored / 1e6}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=float, default=1e7, help="of the larger run")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    replicates = int(arguments.replicates)
    measure(10, arguments.jobs)  # compiling takes memory of its own
    small, large = (measure(size, arguments.jobs) for size in (replicates // 10, replicates))
    growth = large["peak_mb"] / small["peak_mb"]
    save("study_memory", {"jobs": arguments.jobs, "runs": [small, large]})
    print(pd.DataFrame([small, large]).to_string(index=False))
    print(f"Ten times the replicates take {growth:.2f} times the memory.")
    assert large["peak_mb"] < MOST_MEGABYTES, "the larger run took too much memory"
    assert growth <= MOST_GROWTH, "memory grows with the replicates"


if __name__ == "__main__":
    main()

"""This code beside another installed release: ``python -m bench.release OTHER/bin/python``.

The two take turns on one core, or on two for the cold start. Name some rows to run only those,
without saving. Run it with the machine otherwise idle.
"""

import argparse
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from bench import release_worker
from bench.record import ROOT, Ratio, in_turns, parse_rows, report, write_bytecode

COLD_START = "cold_start"


class Row(NamedTuple):
    """A piece of work, as ``release_worker`` names it, and how many times faster it should be."""

    work: str
    title: str
    rounds: int
    least: float


ROWS = {
    "joint": [Row("joint", "900 `likelihood-joint` replicates", 7, 4)],
    "calibrate": [Row("calibrate", "`calibrate(999)` on the classic samples", 3, 3)],
    "sample_size": [Row("sample_size", "The manual's `sample-size`", 2, 3)],
    "headline": [Row("headline", "54,000 headline replicates", 9, 1.2)],
    "fit": [
        Row(f"fit {variant}", f"300 `fit_likelihood` calls, {variant}", 9, 1)
        for variant in release_worker.VARIANTS
    ],
    COLD_START: [Row(COLD_START, "A first `fastpihm fit crofton_1`", 3, 1.5)],
}


class Release:
    """One Python and the fastpihm that it imports. Its worker ends when the stack closes."""

    def __init__(self, python: str, source: Path | None, stack: contextlib.ExitStack) -> None:
        self._command = [python, "-P"]  # not whatever fastpihm the current folder holds
        self._environment = os.environ | {"PYTHONPATH": str(source or "")}
        self._stack = stack

    def run(self, work: str) -> None:
        """Do the work, and return when it is done."""
        if work == COLD_START:
            self._cold_start()
        else:
            print(work, file=self.worker.stdin, flush=True)
            if not self.worker.stdout.readline():
                sys.exit(f"{self._command[0]} failed at {work}.")

    @cached_property
    def worker(self) -> subprocess.Popen[str]:
        """A process on one core, with its kernels loaded."""
        with on_cores(1):
            process = subprocess.Popen(
                [*self._command, release_worker.__file__],
                env=self._environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
        self._stack.enter_context(process)
        if not (package := process.stdout.readline().strip()):
            sys.exit(f"{self._command[0]} could not run fastpihm.")
        print(f"Timing {package}", file=sys.stderr)
        return process

    def _cold_start(self) -> None:
        with tempfile.TemporaryDirectory() as cache, on_cores(2):
            subprocess.run(
                [*self._command, "-m", "fastpihm", "fit", "crofton_1", "--seed", "1"],
                env=self._environment | {"NUMBA_CACHE_DIR": cache},
                capture_output=True,
                check=True,
            )


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Keep the processes started here to this many cores, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def measure(row: Row, theirs: Release, ours: Release) -> Ratio:
    """The other release's time over ours."""
    if row.work != COLD_START:
        _ = theirs.worker, ours.worker  # started before the clock is
    times = in_turns(
        row.rounds, theirs=partial(theirs.run, row.work), ours=partial(ours.run, row.work)
    )
    return Ratio(f"{row.title}: release / this", *times.values(), least=row.least)


def main() -> int:
    """Print the table, and return 1 if a target was missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="the Python in which the other release is installed")
    arguments = parse_rows(parser, ROWS)
    if not shutil.which(arguments.python):
        parser.error(f"{arguments.python} is not a program")
    write_bytecode()
    with contextlib.ExitStack() as stack:
        sides = Release(arguments.python, None, stack), Release(sys.executable, ROOT, stack)
        ratios = (measure(row, *sides) for name in arguments.rows or ROWS for row in ROWS[name])
        return report(ratios, save_as=None if arguments.rows else "release")


if __name__ == "__main__":
    sys.exit(main())

"""What the benchmarks share: a stopwatch, tables for the docs, and files of raw results."""

import json
import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

RESULTS = Path(__file__).parent / "results"


def seconds(function: Callable[[], object]) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def in_turns(rounds: int, **contenders: Callable[[], object]) -> dict[str, list[float]]:
    """Each contender's seconds in each round. Taking turns shares out the machine's noise."""
    turns = [[seconds(contender) for contender in contenders.values()] for _ in range(rounds)]
    return dict(zip(contenders, map(list, zip(*turns, strict=True)), strict=True))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as it comes."""
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def save(name: str, results: object) -> None:
    """Keep the results, with the machine and the versions that gave them."""
    from llvmlite.binding import get_host_cpu_name

    machine = {
        "processor": f"{platform.machine()} {get_host_cpu_name()}",
        "cores": os.cpu_count(),
        "python": platform.python_version(),
    } | {library: version(library) for library in ("numba", "numpy", "scipy", "pandas")}
    document = json.dumps({"machine": machine, "results": results}, indent=1)
    (RESULTS / f"{name}.json").write_text(document + "\n")

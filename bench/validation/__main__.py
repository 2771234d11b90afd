"""Run the parts named, or all: ``python -m bench.validation [part ...]``.

Each module of this package lists its parts in ``PARTS``. Each part's table is printed, and saved
in ``bench/results/validation/``. Set LOKY_MAX_CPU_COUNT to use fewer cores than all.
"""

import argparse
import importlib
import pkgutil
import sys

import fastpihm as fp
from bench import validation
from bench.record import parse_rows, print_table, save
from bench.validation.common import Part


def find_parts() -> dict[str, Part]:
    """Every module's parts, by name."""
    found = pkgutil.iter_modules(validation.__path__, f"{validation.__name__}.")
    modules = (importlib.import_module(module.name) for module in found)
    return {part.__name__: part for module in modules for part in getattr(module, "PARTS", ())}


def run(part: Part) -> bool:
    """Print and save one part's table, and say whether it met every target."""
    header, rows = str(part.__doc__).split(" | "), list(part())
    print_table(header, (cells for cells, _ in rows))
    table = [dict(zip(header, cells, strict=True)) for cells, _ in rows]
    save(f"validation/{part.__name__}", table)
    missed = [cells for cells, met in rows if not met]
    for cells in missed:
        print("Missed its target:", *cells)
    return not missed


def main() -> int:
    """Returns 1 if a target was missed."""
    parts = find_parts()
    names = parse_rows(argparse.ArgumentParser(description=__doc__), parts).rows or parts
    fp.fit_likelihood(fp.datasets.load("crofton_1"), truncate=4).calibrate(1)  # compiles once
    met = [run(parts[name]) for name in names]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())

"""``study.json``: what a folder's pieces are pieces of. docs/study-format.md defines it."""

import hashlib
import json
import math
import platform
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numba
import numpy as np

from fastpihm.methods.optimizers import NEWTON
from fastpihm.model import checks
from fastpihm.model.errors import InputError
from fastpihm.study.design import Design, Settings, checked_design
from fastpihm.study.pieces import FIELDS
from fastpihm.study.scenario import SHAPES, Scenario, defining_values
from fastpihm.version import __version__

FORMAT = "fastpihm-study"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Manifest:
    """A design, each cell's piece length, and each set of versions that has computed for it."""

    design: Design
    lengths: dict[Scenario, int]
    versions: list[dict[str, str]]


def current_versions(settings: Settings) -> dict[str, str]:
    """What, besides the design, can change a study's numbers."""
    versions = {"fastpihm": __version__, "numba": numba.__version__, "numpy": np.__version__}
    if settings.optimizer != NEWTON:
        versions["scipy"] = metadata.version("scipy")
    return versions | {"machine": platform.machine()}


def cell_folder(cell: Scenario, settings: Settings) -> str:
    """A name that belongs to this cell under these settings, wherever the cell is listed."""
    identity = json.dumps([asdict(settings), defining_values(cell)], sort_keys=True)
    return f"pieces/{hashlib.sha256(identity.encode()).hexdigest()[:16]}"


def encode(manifest: Manifest) -> bytes:
    """The manifest as strict JSON."""
    design = manifest.design
    cells = [
        defining_values(cell)
        | {
            "k": "inf" if math.isinf(cell.k) else cell.k,
            "folder": cell_folder(cell, design.settings),
            "piece_length": manifest.lengths[cell],
        }
        for cell in design.cells
    ]
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **asdict(design.settings),
        "replicates": design.replicates,
        "alpha": design.alpha,
        "fields": FIELDS,
        "versions": manifest.versions,
        "cells": cells,
    }
    return (json.dumps(document, indent=1, allow_nan=False) + "\n").encode()


def read_manifest(path: Path) -> Manifest:
    """The manifest in this file."""
    try:
        document = json.loads(path.read_bytes())
        if (document["format"], document["format_version"]) == (FORMAT, FORMAT_VERSION):
            return _decode(document)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged ({type(error).__name__}: {error}). Restore it; or delete it and "
            "run the same study with the same seed, which will reuse the finished pieces."
        ) from None
    raise InputError(
        f"{path} is in format {document['format']!r}, version {document['format_version']}, but "
        f"fastpihm {__version__} reads {FORMAT!r}, version {FORMAT_VERSION}. Upgrade fastpihm."
    )


def _decode(document: dict[str, Any]) -> Manifest:
    lengths = {}
    for entry in map(dict, document["cells"]):
        population = entry.pop("n_pre"), entry.pop("mu"), float(entry.pop("k"))
        length, shape = entry.pop("piece_length"), entry.pop("shape")
        del entry["folder"]
        cell = Scenario(*population, SHAPES[shape](**entry))
        lengths[cell] = checks.whole("piece_length", length, 1)
    names = ("methods", "replicates", "null", "alpha", "truncate", "optimizer", "seed")
    design = checked_design(list(lengths), **{name: document[name] for name in names})
    return Manifest(design, lengths, [dict(entry) for entry in document["versions"]])

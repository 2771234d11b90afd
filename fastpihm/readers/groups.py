"""The rows that belong to each group."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from fastpihm.kernels.jit import Integers
from fastpihm.model.errors import InputError
from fastpihm.readers import limits
from fastpihm.readers.cells import is_missing
from fastpihm.readers.parser import Column
from fastpihm.readers.wording import counted, in_rows, listed, option, quoted

Key: TypeAlias = tuple[str, ...]
"""A group's label in each grouping column."""
Places: TypeAlias = Integers | slice
"""Some of the rows of a table's body."""

MISSING_LABEL = "(missing)"


def split_rows(columns: Sequence[Column], rows: Integers) -> tuple[dict[Key, Places], list[str]]:
    """Each group's rows, in the order of the labels, and notes on the labels."""
    import pandas as pd

    if not columns:
        return {(): slice(None)}, []
    keys: list[Key] = [()]
    group_of_row = np.zeros(rows.size, dtype=np.int16)
    notes = []
    for column in columns:
        cell_labels = [_label(cell) for cell in column.cells]
        _check_group_count(len(set(cell_labels) - {MISSING_LABEL}), column)
        labels = sorted(set(cell_labels), key=_natural_order)
        rank = {label: place for place, label in enumerate(labels)}
        label_of_cell = np.array([rank[label] for label in cell_labels], dtype=np.int16)
        label_of_row = label_of_cell.take(column.codes)
        unlabelled = rows[label_of_row == rank.get(MISSING_LABEL, -1)]
        notes += _label_notes(column.name, labels, unlabelled)
        if len(keys) == 1:
            keys, group_of_row = [(*keys[0], label) for label in labels], label_of_row
            continue
        pair_of_row, pairs = pd.factorize(
            group_of_row.astype(np.int32) * len(labels) + label_of_row, sort=True
        )
        _check_group_count(pairs.size, column)
        keys = [(*keys[pair // len(labels)], labels[pair % len(labels)]) for pair in pairs]
        group_of_row = pair_of_row.astype(np.int16)
    order = np.argsort(group_of_row, kind="stable")  # a radix sort, for 16-bit numbers
    starts = np.searchsorted(group_of_row.take(order), np.arange(1, len(keys), dtype=np.int16))
    groups = zip(keys, np.split(order, starts), strict=True)
    return {key: places for key, places in groups if places.size}, notes


def _check_group_count(count: int, column: Column) -> None:
    if count > limits.MAX_GROUPS:
        raise InputError(
            f"Grouping by {quoted(column.name)} gives more than the limit of "
            f"{limits.MAX_GROUPS:,} groups. Give {option('by', 'NAME')} a column with fewer labels."
        )


def _label(cell: str) -> str:
    if is_missing(cell):
        return MISSING_LABEL
    whole = re.fullmatch(r"(\d+)[.,]00?", cell)
    return whole[1] if whole else cell


def _natural_order(label: str) -> tuple[bool, list[str | float], str]:
    """Sorts "site 2" before "site 10", and the missing label last."""
    parts = re.split(r"(\d+(?:\.\d+)?)", label.casefold())
    mixed = [float(part) if place % 2 else part for place, part in enumerate(parts)]
    return label == MISSING_LABEL, mixed, label


def _label_notes(name: str, labels: list[str], unlabelled: Integers) -> list[str]:
    spellings = defaultdict(list)
    for label in labels:
        spellings[label.casefold()].append(label)
    # They stay apart because case can carry meaning, as in the genotypes Aa and aa.
    notes = [
        f"The labels {listed(alike)} in {quoted(name)} differ only in letter case, and were kept "
        "apart. If they are one group, spell them alike."
        for alike in spellings.values()
        if len(alike) > 1
    ]
    if unlabelled.size:
        notes.append(
            f"{quoted(name)} is missing in {counted(unlabelled.size, 'row')} "
            f"({in_rows(unlabelled)}), grouped under {MISSING_LABEL!r}."
        )
    return notes

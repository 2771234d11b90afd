"""The tables in reference/."""

from pathlib import Path

import pandas as pd


def table(name):
    return pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv")


def rows(name):
    return list(table(name).itertuples(index=False))

"""The reference survey: simulated with shapes 1.5 and 3, and scales 4 and 0.6."""

import functools
from pathlib import Path

import numpy as np

import fastpihm as fp

REFERENCE = Path(__file__).parent / "reference"
BURDENS = np.loadtxt(REFERENCE / "accumulation_burdens.csv", skiprows=1)
DENSITIES = np.loadtxt(REFERENCE / "accumulation_densities.csv", skiprows=1)
QUICK = {"draws": 1000, "warmup": 600, "seed": 1}


@functools.cache
def reference_fit(prior="half-cauchy"):
    return fp.fit_accumulation(BURDENS, densities=DENSITIES, prior=prior, seed=1)

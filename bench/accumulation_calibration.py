"""Simulation-based calibration of fit_accumulation (Talts et al. 2018, arXiv:1804.06788).

Run as ``python -m bench.accumulation_calibration``. Parameters are drawn from a prior, a survey
from them, and the posterior from the survey. If the sampler is right, the truth's rank among
the posterior draws is uniform. The run fails if any quantity's ranks are not.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import fastpihm as fp

HOSTS, SITES, CELLS, SCALE = 60, 25, 3.0, 5.0
RANKED_DRAWS, BINS = 99, 10
FAMILY_ALPHA = 0.01
RESULT = Path(__file__).parent / "results" / "accumulation_calibration.csv"

# The published ranges give a typical host a million parasites or so; these give field-like loads.
RANGES = {"eta_d": (0.2, 6.0), "nu_d": (0.5, 5.0), "eta_s": (0.2, 30.0), "nu_s": (0.02, 1.0)}
DESIGNS = (("half-cauchy", "densities"), ("uniform", "densities"), ("half-cauchy", "drag_counts"))


def draw_truth(generator, prior):
    truth = {name: generator.uniform(*ends) for name, ends in RANGES.items()}
    if prior == "half-cauchy":
        angles = [math.atan(end / SCALE) for end in RANGES["eta_s"]]
        truth["eta_s"] = SCALE * math.tan(generator.uniform(*angles))
    return truth


def draw_survey(generator, prior):
    """A truth and a survey that can be fitted. Selecting on the data alone keeps ranks uniform."""
    while True:
        truth = draw_truth(generator, prior)
        seed = int(generator.integers(2**31))
        survey = fp.simulate_accumulation(**truth, hosts=HOSTS, sites=SITES, cells=CELLS, seed=seed)
        if np.ptp(survey.burdens) and survey.drag_counts.any():
            return truth, survey


def quantities(eta_d, nu_d, eta_s, nu_s):
    share = eta_s / (eta_d + eta_s + 1)
    return {
        **{"eta_d": eta_d, "nu_d": nu_d, "eta_s": eta_s, "nu_s": nu_s},
        **{"k": eta_d * share, "exposure_share": share, "mean": eta_d * nu_d * eta_s * nu_s},
    }


def ranks(generator, prior, exposure):
    """One data set's row: the rank of each true quantity, and the worst R-hat."""
    truth, survey = draw_survey(generator, prior)
    options = {exposure: getattr(survey, exposure)}
    if exposure == "drag_counts":
        options["cells"] = CELLS
    if prior == "half-cauchy":
        options["scale"] = SCALE
    seed = int(generator.integers(2**31))
    fit = fp.fit_accumulation(
        survey.burdens, prior=prior, ranges=RANGES, draws=1000, seed=seed, n_jobs=1, **options
    )
    rows = np.linspace(0, fit.draws["k"].size - 1, RANKED_DRAWS).astype(int)
    drawn = quantities(**{name: fit.draws[name].ravel()[rows] for name in RANGES})
    found = {name: int((drawn[name] < value).sum()) for name, value in quantities(**truth).items()}
    return {"prior": prior, "exposure": exposure, **found, "r_hat": max(fit.r_hat.values())}


def uniformity(column):
    """The chi-square p-value of the binned ranks."""
    binned = np.bincount(column * BINS // (RANKED_DRAWS + 1), minlength=BINS)
    return stats.chisquare(binned).pvalue


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=200, help="for each design")
    datasets = parser.parse_args().datasets
    generator = np.random.default_rng(1)
    table = pd.DataFrame(ranks(generator, *design) for design in DESIGNS for _ in range(datasets))
    RESULT.parent.mkdir(exist_ok=True)
    table.to_csv(RESULT, index=False, float_format="%.4f")

    pvalues = table.drop(columns="r_hat").groupby(["prior", "exposure"]).agg(uniformity)
    print(f"Chi-square p-values for uniform ranks, {datasets} data sets a row:")
    print(pvalues.round(3).to_string())
    print(f"R-hat under 1.01 in {(table.r_hat < 1.01).sum()} of {len(table)} fits.")
    assert pvalues.min(axis=None) > FAMILY_ALPHA / pvalues.size, "the ranks are not uniform"


if __name__ == "__main__":
    main()

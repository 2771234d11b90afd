"""fit_accumulation beside JAGS on the published latent-variable model, each on one core.

Run as ``python -m bench.accumulation_jags``. It needs the ``jags`` program and ArviZ, which
measures both samplers. It fails unless the posteriors agree and the ratio reaches its target.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import fastpihm as fp
from bench.record import save

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz

PARAMETERS = ("eta_d", "nu_d", "eta_s", "nu_s")
QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
TARGET_RATIO = 5000
MAX_STANDARD_ERRORS = 4.0
BURN_IN, THIN = 2000, 10
START_ETA_S = (2.0, 4.0, 8.0, 16.0)  # a JAGS chain for each
REFERENCE = Path(__file__).parents[1] / "tests" / "reference"

MODEL = """
model {
  for (i in 1:length(burden)) {
    exposure[i] ~ dgamma(eta_d, 1 / nu_d)
    susceptibility[i] ~ dgamma(eta_s, 1 / nu_s)
    burden[i] ~ dpois(exposure[i] * susceptibility[i])
  }
  for (j in 1:length(density)) {
    density[j] ~ dgamma(eta_d, 1 / nu_d)
  }
  eta_d ~ dunif(0.01, 60)
  nu_d ~ dunif(0.001, 20)
  eta_s ~ dt(0, 1 / 25^2, 1) T(0,)
  nu_s ~ dunif(0.001, 250)
}
"""


def r_dump(values):
    """Named numbers in the form that JAGS reads."""
    return "".join(
        f'"{name}" <- c({", ".join(map(str, np.atleast_1d(value).tolist()))})\n'
        for name, value in values.items()
    )


def matched_start(burdens, densities, eta_s):
    """Parameters that match the data's moments, so that JAGS needs little burn-in."""
    nu_d = densities.var() / densities.mean()
    nu_s = burdens.mean() / densities.mean() / eta_s
    return {"eta_d": densities.mean() / nu_d, "nu_d": nu_d, "eta_s": eta_s, "nu_s": nu_s}


def run_jags(burdens, densities, start, iterations, seed):
    """One chain's draws, and the seconds it took."""
    script = [
        'model in "model.bug"',
        'data in "data.R"',
        "compile, nchains(1)",
        'parameters in "start.R"',
        "initialize",
        f"update {BURN_IN}",
        *(f"monitor {name}, thin({THIN})" for name in PARAMETERS),
        f"update {iterations}",
        "coda *",
    ]
    generator = '".RNG.name" <- "base::Mersenne-Twister"\n'
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(MODEL)
        (folder / "data.R").write_text(r_dump({"burden": burdens, "density": densities}))
        (folder / "start.R").write_text(generator + r_dump({**start, ".RNG.seed": seed}))
        (folder / "run.cmd").write_text("\n".join(script) + "\n")
        began = time.perf_counter()
        subprocess.run(["jags", "run.cmd"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - began
        values = np.loadtxt(folder / "CODAchain1.txt", usecols=1)
        index = [line.split() for line in (folder / "CODAindex.txt").read_text().splitlines()]
    return {name: values[int(first) - 1 : int(last)] for name, first, last in index}, seconds


def measure(draws, seconds):
    """A sampler's quantiles, effective draws and speed."""
    ess = {name: float(arviz.ess(draws[name])) for name in PARAMETERS}
    return {
        "seconds": seconds,
        "ess": ess,
        "r_hat": {name: float(arviz.rhat(draws[name])) for name in PARAMETERS},
        "slowest_ess_per_second": min(ess.values()) / seconds,
        "quantiles": {name: np.quantile(draws[name], QUANTILES).tolist() for name in PARAMETERS},
    }


def disagreement(ours, theirs, name):
    """The widest gap between the two distribution functions, in Monte Carlo standard errors."""
    gaps = []
    for level in QUANTILES:
        cut = np.quantile(ours[name], level)
        below = [(draws[name] <= cut).astype(float) for draws in (ours, theirs)]
        variance = sum(level * (1 - level) / arviz.ess(rows, method="mean") for rows in below)
        gaps.append(abs(below[1].mean() - level) / np.sqrt(variance))
    return float(max(gaps))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=50_000, help="for each JAGS chain")
    iterations = parser.parse_args().iterations
    if shutil.which("jags") is None:
        raise SystemExit("This benchmark needs JAGS: apt install jags.")
    burdens = np.loadtxt(REFERENCE / "accumulation_burdens.csv", skiprows=1, dtype=int)
    densities = np.loadtxt(REFERENCE / "accumulation_densities.csv", skiprows=1)

    fit = fp.fit_accumulation(burdens, densities, seed=1, n_jobs=1)  # loads the compiled code
    timings = []
    for _ in range(5):
        began = time.perf_counter()
        fp.fit_accumulation(burdens, densities, seed=1, n_jobs=1)
        timings.append(time.perf_counter() - began)

    starts = [matched_start(burdens, densities, eta_s) for eta_s in START_ETA_S]
    runs = [
        run_jags(burdens, densities, start, iterations, seed)
        for seed, start in enumerate(starts, 1)
    ]
    jags_draws = {name: np.array([draws[name] for draws, _ in runs]) for name in PARAMETERS}

    ours = measure(fit.draws, float(np.median(timings)))
    theirs = measure(jags_draws, sum(seconds for _, seconds in runs))
    ratio = ours["slowest_ess_per_second"] / theirs["slowest_ess_per_second"]
    gaps = {name: disagreement(fit.draws, jags_draws, name) for name in PARAMETERS}
    document = {
        "fastpihm": {**ours, "timings": timings},
        "jags": {**theirs, "chains": len(starts), "iterations": iterations},
        "quantile_levels": QUANTILES,
        "standard_errors_apart": gaps,
        "ratio": ratio,
    }
    save("accumulation_jags", document)

    for label, found in ("fastpihm", ours), ("JAGS", theirs):
        print(
            f"{label}: {found['seconds']:.3g} s, {min(found['ess'].values()):,.0f} effective "
            f"draws of the slowest parameter, {found['slowest_ess_per_second']:,.2f} a second"
        )
        for name, row in found["quantiles"].items():
            print(f"  {name:6}", *(f"{value:8.3f}" for value in row))
    print(f"Ratio {ratio:,.0f}; at most {max(gaps.values()):.1f} standard errors apart.")
    assert max(gaps.values()) < MAX_STANDARD_ERRORS, gaps
    assert ratio >= TARGET_RATIO, ratio


if __name__ == "__main__":
    main()

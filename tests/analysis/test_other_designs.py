"""Verdicts on infected hosts only, and with a sample from before the deaths."""

import numpy as np
import pytest
from scipy import optimize

import fastpihm as fp
from tests import twin
from tests.samples import AFTER, BEFORE, simulated

QUICK = {"replicates": 99, "seed": 1}
STEEP = simulated(700, 10, 1, 20, 10)


def test_excess_zeros_bring_the_test_of_infected_hosts():
    unexposed = fp.Counts([0, *STEEP.loads], [300, *STEEP.hosts])
    whole, alone = (fp.analyze(unexposed, infected_only=only, **QUICK) for only in (False, True))
    assert (whole.verdict, alone.verdict) == ("ambiguous", "mortality")
    assert whole.without_zeros.to_dict()["pvalue"] == alone.pvalue
    assert 'infected hosts alone, which gives "mortality"' in whole.explanation
    assert "infected hosts only" in str(whole)
    assert "of infected hosts were lost" in alone.explanation
    assert "Share of infected hosts lost" in str(alone)
    assert (alone.description.hosts, alone.without_zeros) == (unexposed.n, None)


def test_a_sample_without_zeros_is_not_doubted_for_that():
    analysis = fp.analyze(fp.Counts(STEEP.loads[1:], STEEP.hosts[1:]), infected_only=True, **QUICK)
    assert analysis.verdict == "mortality"
    assert any("ignore its prevalence" in note for note in analysis.notes)


def test_a_cap_among_infected_hosts_is_a_doubt():
    loads = np.random.default_rng(2).negative_binomial(0.7, 0.7 / 20.7, 600).clip(max=100)
    analysis = fp.analyze(loads, infected_only=True, **QUICK)
    assert analysis.verdict == "ambiguous"
    assert "stops at a cap" in analysis.explanation


def test_a_heavy_tail_among_infected_hosts_has_its_rival():
    generator = np.random.default_rng(1)
    loads = generator.poisson(8 * generator.gamma(2, 1 / 2, 2000) * generator.gamma(2, 1 / 2, 2000))
    analysis = fp.analyze(loads, infected_only=True, **QUICK)
    infected = loads[loads > 0]
    logs = fp.accumulation_logpmf(np.append(0, infected), 2, 2, 2, 1)
    at_truth = logs[1:].sum() - infected.size * np.log(-np.expm1(logs[0]))
    assert at_truth <= analysis.rivals.loglik["accumulation"] < at_truth + 6
    assert analysis.verdict != "mortality"


def test_steep_deaths_between_samples_are_mortality():
    analysis = fp.analyze(STEEP, before=BEFORE, **QUICK)
    assert analysis.verdict == "mortality"
    assert analysis.fit.ld50 == pytest.approx(np.exp(2), rel=0.1)
    assert analysis.before.hosts == 100
    assert "Earlier sample" in str(analysis)


def test_loss_of_parasites_is_a_rival():
    analysis = fp.analyze(AFTER, before=BEFORE, **QUICK)
    best = optimize.minimize_scalar(
        lambda k: -sum(c.hosts @ twin.logpmf(c.loads, c.mean, k) for c in (BEFORE, AFTER)),
        bounds=(0.1, 10),
        method="bounded",
    )
    assert analysis.rivals.loglik["parasite loss"] == pytest.approx(-best.fun, abs=1e-6)
    assert analysis.verdict == "ambiguous"
    assert "loads fell" in analysis.explanation


def test_higher_loads_later_mean_that_the_design_does_not_apply():
    analysis = fp.analyze(BEFORE, before=AFTER, **QUICK)
    assert analysis.verdict != "mortality"
    assert "does not apply" in analysis.explanation


def test_zeros_missing_from_the_earlier_sample_are_a_doubt():
    before = simulated(500, 10, 1, seed=5)
    analysis = fp.analyze(STEEP, before=fp.Counts(before.loads[1:], before.hosts[1:]), **QUICK)
    assert "in the earlier sample zeros seem to be missing" in analysis.explanation


@pytest.mark.parametrize("before", [[0, 0, 0], [40], [0, 10**7]])
def test_a_meagre_earlier_sample_still_gets_a_verdict(before):
    assert fp.analyze(AFTER, before=before, **QUICK).verdict in ("ambiguous", "no_evidence")

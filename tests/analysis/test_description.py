import math

import numpy as np
import pytest
from scipy import stats

import fastpihm as fp
from fastpihm.analysis.description import describe
from tests import samples


@pytest.mark.parametrize(("hosts", "mu", "k"), [(40, 10, 0.3), (100, 2, 1), (200, 50, 0.5)])
def test_the_intervals_of_the_means_match_scipys_bca(hosts, mu, k):
    counts = samples.simulated(hosts, mu, k)
    sample, loads = describe(counts, 0.9), counts.loads.repeat(counts.hosts)
    for name, values in ("mean_abundance", loads), ("mean_intensity", loads[loads > 0]):
        peer = stats.bootstrap([values], np.mean, confidence_level=0.9, random_state=1)
        ends = getattr(sample, f"{name}_low"), getattr(sample, f"{name}_high")
        assert ends == pytest.approx(tuple(peer.confidence_interval), abs=peer.standard_error / 5)


@pytest.mark.parametrize("hosts", range(20, 26))
def test_the_median_intensity_is_numpys(hosts):
    counts = samples.simulated(hosts, 30, 0.5, seed=hosts)
    loads = counts.loads.repeat(counts.hosts)
    assert describe(counts, 0.95).median_intensity == np.median(loads[loads > 0])


def test_a_billion_hosts_get_the_normal_interval():
    counts = samples.AWKWARD["the greatest tally"]
    sample, error = describe(counts, 0.95), math.sqrt(counts.variance / counts.n)
    ends = np.array([sample.mean_abundance_low, sample.mean_abundance_high])
    assert (ends - counts.mean) / error == pytest.approx([-1.96, 1.96], abs=0.15)


def test_infected_hosts_with_one_load_give_no_interval():
    sample = describe(fp.Counts([0, 3], [20, 5]), 0.95)
    assert math.isnan(sample.mean_intensity_low)
    assert sample.mean_abundance_low < sample.mean_abundance < sample.mean_abundance_high

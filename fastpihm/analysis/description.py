"""The figures that a field study reports first."""

from dataclasses import dataclass

from fastpihm.methods.nbinom import fit_nbinom
from fastpihm.methods.results import short_repr
from fastpihm.model.counts import Counts, kernel_table


@dataclass(frozen=True, repr=False)
class Description:
    """A sample of hosts.

    Attributes:
        prevalence: The share of hosts that are infected, with Clopper and Pearson's exact
            interval from ``prevalence_low`` to ``prevalence_high``.
        mean_abundance: The mean load of all hosts.
        mean_intensity: The mean load of infected hosts.
        k: The negative binomial's, by maximum likelihood; inf if there is no over-dispersion.
        poulin_d: Poulin's index of discrepancy: 0 for equal loads, near 1 if one host has all.
    """

    hosts: int
    infected: int
    prevalence: float
    prevalence_low: float
    prevalence_high: float
    mean_abundance: float
    mean_intensity: float
    max_load: int
    variance_to_mean: float
    k: float
    poulin_d: float

    def __repr__(self) -> str:
        return short_repr(self, ("hosts", "prevalence", "mean_abundance", "k"))


def describe(counts: Counts, level: float) -> Description:
    """Describe a sample that has infected hosts."""
    from scipy.special import betaincinv

    hosts, infected = counts.n, int(counts.hosts[counts.loads > 0].sum())
    uninfected, tail = hosts - infected, (1 - level) / 2
    high = betaincinv(infected + 1, uninfected, 1 - tail) if uninfected else 1.0
    return Description(
        hosts=hosts,
        infected=infected,
        prevalence=infected / hosts,
        prevalence_low=float(betaincinv(infected, uninfected + 1, tail)),
        prevalence_high=float(high),
        mean_abundance=counts.mean,
        mean_intensity=counts.mean * hosts / infected,
        max_load=counts.max,
        variance_to_mean=counts.variance / counts.mean,
        k=fit_nbinom(counts).k,
        poulin_d=_discrepancy(counts),
    )


def _discrepancy(counts: Counts) -> float:
    """One less the area under the cumulative loads, as a share of that under equal loads."""
    loads, hosts = kernel_table(counts)
    # A load counts once for its own host, and once for each host after it in order of load.
    times_counted = counts.n - hosts.cumsum() + (hosts + 1) / 2
    area = float((loads * hosts) @ times_counted)
    return 1 - 2 * area / (counts.mean * counts.n * (counts.n + 1))

"""The distributions with other parameters in each element. All arrays are flat, of one size."""

from fastpihm.kernels.accumulation.burden import fill_burden_logpmf
from fastpihm.kernels.jit import Floats, allocating, kernel
from fastpihm.kernels.likelihood.nbinom import nbinom_logpmf
from fastpihm.kernels.likelihood.normaliser import log_surviving_fraction


@kernel
def each_nbinom_logpmf(loads: Floats, mu: Floats, k: Floats, out: Floats) -> None:
    """Write ``nbinom_logpmf`` of each element."""
    for i in range(out.size):
        out[i] = nbinom_logpmf(loads[i], mu[i], k[i])


@allocating
def each_log_surviving_fraction(mu: Floats, k: Floats, a: Floats, b: Floats, out: Floats) -> None:
    """Write ``log_surviving_fraction`` of each element."""
    for i in range(out.size):
        out[i] = log_surviving_fraction(mu[i], k[i], a[i], b[i])


@kernel
def each_burden_logpmf(
    loads: Floats, mean: Floats, eta_d: Floats, eta_s: Floats, out: Floats
) -> None:
    """Write the accumulation model's ln P of each element."""
    for i in range(out.size):
        fill_burden_logpmf(loads[i : i + 1], mean[i], eta_d[i], eta_s[i], out[i : i + 1])

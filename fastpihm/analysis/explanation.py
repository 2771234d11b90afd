"""A verdict in three plain sentences."""

from fastpihm.analysis.detectable import STEEP_B, WANTED_POWER, mildest_detectable
from fastpihm.analysis.evidence import Evidence
from fastpihm.analysis.wording import figure, percent

_CAVEAT = (
    "other processes also truncate a distribution, such as acquired immunity, crowding among "
    "parasites, or heavily infected hosts being harder to catch"
)


def explain(evidence: Evidence) -> str:
    """Why the verdict is what it is, and what it does not show."""
    fit, test = evidence.fit, f"bootstrap p = {evidence.test.pvalue:.2g}"
    null = "a negative binomial" if fit.variant == "joint" else "the negative binomial given"
    match evidence.verdict:
        case "mortality":
            return (
                f"Heavily infected hosts are scarcer than {null} allows ({test}), and deaths "
                f"explain that better than any rival model, by {evidence.closest_rival[1]:.1f} "
                f"AIC. By the fit, half of hosts die at a load of {figure(fit.ld50, 3)}, and "
                f"{percent(fit.mortality)} of all hosts were lost. Counts alone cannot prove that "
                f"they died, since {_CAVEAT}."
            )
        case "ambiguous":
            return (
                f"The loads depart from {null} ({test}), but that does not show mortality. "
                f"Here {'; '.join(evidence.doubts)}. Even a clear shortage of high loads would not "
                f"prove deaths, since {_CAVEAT}."
            )
        case _:
            return (
                f"Deaths do not explain the loads significantly better than {null} ({test}). "
                f"{_reach(evidence)} Survival that falls gradually leaves almost no trace, so "
                "this does not show that no host dies."
            )


def _reach(evidence: Evidence) -> str:
    mildest, hosts = mildest_detectable(evidence), f"With {evidence.fit.data.n:,} hosts, the test"
    if mildest.power < WANTED_POWER:
        return (
            f"{hosts} could easily have missed even steep mortality (b = {STEEP_B:g}): its power "
            f"was at best {mildest.power:.0%}, where {percent(mildest.mortality)} of hosts die."
        )
    return (
        f"{hosts} could have detected steep mortality (b = {STEEP_B:g}) that killed "
        f"{percent(mildest.mortality)} of hosts, at an LD50 of {figure(mildest.ld50, 2)}, "
        f"with a power of {mildest.power:.0%}."
    )

"""Models with no deaths that might explain a sample as well as mortality does."""

from typing import TYPE_CHECKING

from fastpihm.methods.accumulation.burden_fit import fit_burden_distribution
from fastpihm.methods.landscape import Landscape
from fastpihm.methods.likelihood import LikelihoodFit

if TYPE_CHECKING:
    import pandas as pd

MORTALITY = "mortality"
NBINOM = "negative binomial"
ZERO_INFLATED = "zero-inflated negative binomial"
ACCUMULATION = "accumulation"

_PARAMETERS = {"joint": 4, "known-mu": 3, "known-k": 3, "known": 2}


def compare_rivals(fit: LikelihoodFit) -> "pd.DataFrame":
    """A row for each model. ``delta_aic`` is how far it trails mortality.

    A rival fits all its parameters, even where the mortality model was given mu or k.
    """
    import pandas as pd

    landscape = Landscape(fit.data)
    models = {
        MORTALITY: (_PARAMETERS[fit.variant], fit.loglik),
        NBINOM: (2, landscape.null.loglik),
        # Thinning all infected hosts alike gives the same distributions as adding zeros.
        ZERO_INFLATED: (3, landscape.flat.loglik),
        ACCUMULATION: (3, fit_burden_distribution(fit.data).loglik),
    }
    table = pd.DataFrame(
        list(models.values()), pd.Index(list(models), name="model"), ["parameters", "loglik"]
    )
    table["aic"] = 2 * (table["parameters"] - table["loglik"])
    table["delta_aic"] = table["aic"] - table["aic"][MORTALITY]
    return table

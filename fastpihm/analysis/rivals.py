"""Models with no deaths that might explain a sample as well as mortality does."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

AS_GOOD = 2.0
"""A model within this much AIC of another fits as well, by the usual convention."""


class Model(NamedTuple):
    """How many parameters a model fitted, and how well."""

    parameters: int
    loglik: float

    @property
    def aic(self) -> float:
        """Akaike's criterion: lower is better."""
        return 2 * (self.parameters - self.loglik)


class Rivals(NamedTuple):
    """The mortality model, and those with no deaths by name."""

    mortality: Model
    harmless: Mapping[str, Model]

    @property
    def closest(self) -> tuple[str, float]:
        """The best model with no deaths, and how far it trails in AIC."""
        name = min(self.harmless, key=lambda name: self.harmless[name].aic)
        return name, self.harmless[name].aic - self.mortality.aic

    def table(self) -> "pd.DataFrame":
        """A row for each model. ``delta_aic`` is how far it trails mortality."""
        import pandas as pd

        models = {"mortality": self.mortality, **self.harmless}
        return pd.DataFrame(
            [(*model, model.aic, model.aic - self.mortality.aic) for model in models.values()],
            pd.Index(list(models), name="model"),
            ["parameters", "loglik", "aic", "delta_aic"],
        )

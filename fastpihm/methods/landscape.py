"""One sample's likelihood, to climb on from Python with any parameters held."""

import math
from typing import NamedTuple

from fastpihm.kernels.jit import Record
from fastpihm.kernels.numerics.newton import TOLERANCE
from fastpihm.kernels.search import coordinates, maximum, objective
from fastpihm.kernels.search.objective import LEVEL, MU, NO_DEATHS, B, K
from fastpihm.methods.procedure import likelihood_workspace
from fastpihm.model.batch import Batch
from fastpihm.model.counts import Counts


class Point(NamedTuple):
    """A model, whose survival is expit(level - b (ln load - centre)), and its log-likelihood."""

    mu: float
    k: float
    level: float
    b: float
    centre: float
    loglik: float

    def logit_survival(self, log_load: float) -> float:
        """The log-odds of surviving this load. At ln 1 = 0 they are a."""
        return self.level - self.b * (log_load - self.centre)


class Landscape:
    """The likelihood with mu and k as given, or fitted where NaN.

    ``null``, ``step`` and ``flat`` are the best models of those kinds.
    """

    def __init__(self, counts: Counts, mu: float = math.nan, k: float = math.nan) -> None:
        batch = Batch.of([counts])
        self.counts = counts
        self._mean, self._given = counts.mean, (mu, k)
        self._problem, self._table = likelihood_workspace(batch)
        self._problem["mu"], self._problem["k"] = mu, k
        self._climb = self._problem["climb"]
        self.free = MU * math.isnan(mu) | K * math.isnan(k) | LEVEL | B
        maximum.open_search(
            self._problem, self._table, batch.loads, batch.hosts, math.nan, math.nan
        )
        self.null, self.step, self.flat = (
            self._point(self._problem[edge]) for edge in ("null", "step", "flat")
        )

    def peaks(self, depth: float) -> list[Point]:
        """The smooth peaks, down to this far under the highest. Call it first, and once."""
        self._problem["depth"] = depth
        found = []
        while maximum.next_start(self._problem, self._table):
            objective.ascend(self._problem, self._table, self.free, TOLERANCE, -math.inf)
            found.append(self._point(self._climb))
        return found

    def climb(self, start: Point, held: int) -> Point:
        """The nearest peak, with the coordinates whose bits are held left as they start."""
        population = coordinates.to_coordinates(start.mu, start.k, self._mean)
        self._climb["trial"] = (*population, start.level, start.b)
        self._problem["centre"] = start.centre
        # Far below the LD50 of a steep curve, the level passes the wall though many hosts die.
        self._climb["upper"][2] = math.inf if held == LEVEL else NO_DEATHS
        objective.ascend(self._problem, self._table, self.free & ~held, TOLERANCE, -math.inf)
        return self._point(self._climb)

    def log_surviving(self, point: Point) -> float:
        """ln Z for a model with deaths."""
        self.climb(point, held=self.free)
        return float(self._problem["surface"]["z"]["value"])

    def climb_surviving(self, start: Point, log_z: float) -> Point:
        """The nearest peak among models with this ln Z, by the method of multipliers."""
        # The spring is ten times stiffer than the likelihood can be in this direction.
        stiffness = 10 * (1 / log_z**2 + self.counts.n / -math.expm1(log_z))
        point, pull = start, 0.0
        self._problem["stiffness"] = stiffness
        for _ in range(3):
            self._problem["target"] = target = log_z - pull / stiffness
            point = self.climb(point, held=0)
            reached = self.log_surviving(point)
            pull = stiffness * (reached - target)
        self._problem["stiffness"] = 0.0
        miss = log_z - reached
        loglik = self.climb(point, held=self.free).loglik + pull * miss - stiffness * miss**2 / 2
        return point._replace(loglik=loglik)

    def _point(self, peak: Record) -> Point:
        first, second, level, b = peak["point"].tolist()
        fitted = coordinates.from_coordinates(first, second, self._mean)
        mu, k = (float(f if math.isnan(g) else g) for f, g in zip(fitted, self._given, strict=True))
        return Point(mu, k, level, b, float(self._problem["centre"]), float(peak["height"]))

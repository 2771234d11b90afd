"""The model's four parameters, as places in a point, a gradient or a Hessian."""

MU, K, LEVEL, B = range(4)
"""The level is the log-odds of survival at a chosen load; at load 1 it is the paper's a."""

FREE_MU, FREE_K, FREE_LEVEL, FREE_B = (1 << place for place in (MU, K, LEVEL, B))
"""The bits that let each move in a climb."""

FREE_CURVE = FREE_LEVEL | FREE_B

NO_DEATHS = 1e4
"""The wall on the level. There, every host survives."""

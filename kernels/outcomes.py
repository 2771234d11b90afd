"""The codes that fitting kernels report."""

FITTED, NOT_CONVERGED, TOO_UNIFORM, TOO_FEW_CLASSES, SEPARATED = range(5)
"""A fit's status. All but the first are failures."""

SMOOTH, STEP, FLAT = range(3)
"""Where the likelihood's maximum lies."""

"""The compiled Newton search beside SciPy's optimisers, on the same samples."""

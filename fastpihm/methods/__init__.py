"""The estimators and tests, each a checked wrapper around its kernels."""

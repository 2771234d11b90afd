"""Hosts that differ: covariates for ln mu and ln k, under one survival curve."""

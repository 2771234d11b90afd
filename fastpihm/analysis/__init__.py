"""One sample, from counts to a verdict: the methods put together."""

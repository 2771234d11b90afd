"""The model of survivors: its distribution, survival curve, normaliser and likelihood."""

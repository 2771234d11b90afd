"""Simulation studies: what to simulate, how it is run and stored, and what it shows."""

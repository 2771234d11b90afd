"""Calabrese's model of exposure and susceptibility."""

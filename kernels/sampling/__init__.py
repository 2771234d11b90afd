"""Frequency tables, drawn at random or tallied from hosts."""

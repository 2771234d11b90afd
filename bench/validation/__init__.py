"""False positives, coverage and verdicts by simulation."""

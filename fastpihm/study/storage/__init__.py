"""Where a study's results are kept: in memory, or in a folder. See docs/study-format.md."""

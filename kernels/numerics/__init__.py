"""General arithmetic: exp and log, Stirling's series, a line fit and Newton's method."""

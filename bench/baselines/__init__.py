"""What people would run without fastpihm. Nothing here uses its code."""

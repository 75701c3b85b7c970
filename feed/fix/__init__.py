"""Market data in FIX 4.4."""

"""Seeded fault runs on a private exchange, checked against what its clients saw."""

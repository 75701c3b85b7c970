"""Feeds recorded exchange data through the matcher."""

"""Data folders written by released formats. Every later release must open them, so never edit one.

Each has the scenario that it ran and `expected.json`, the API's answers just before it stopped.
"""

"""A report: one HTML file with its figures inside, and its data beside it."""

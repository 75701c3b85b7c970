"""The market of Sun (2023): a Bayesian maker calls its quotes, and traders take turns."""

"""Clack, Court and Zaparanuks (2020): makers who pass the same shares round and round."""

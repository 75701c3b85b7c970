"""The matching rules."""

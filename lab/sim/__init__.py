"""Simulated time: the live exchange's engine, feed, links and bots, on a clock of our own."""

"""Wah and Wellman (2013): latency arbitrage across two markets."""

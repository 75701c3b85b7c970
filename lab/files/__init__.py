"""Tables that people save or type: orders for `match`, and samples of latency."""

"""A chaos run for anyone's program, which is judged by what the exchange saw of it."""

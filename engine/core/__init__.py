"""A deterministic state machine: commands and times in, events out. mypyc compiles this folder."""

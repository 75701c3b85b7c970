"""FIX 4.4 with no I/O: its dictionary, its framing and its session rules."""

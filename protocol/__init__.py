"""What every part of Tickyard agrees on: messages, settings, prices, durations and links."""

from protocol import binary

# Each folder with compiled modules imports this one first, so that the choice is made in time.
WHY_UNCOMPILED = binary.choose()

"""What every part of Tickyard agrees on: messages, settings, prices, durations and links."""

"""The client, the `Strategy` class and the bots."""

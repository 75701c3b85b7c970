"""The engine as a process of its own, which gateways and feeds meet through Redis Streams."""

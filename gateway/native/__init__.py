"""Tickyard's own protocol for orders, over WebSocket and REST."""

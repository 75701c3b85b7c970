"""The build. Nothing here is installed."""

"""Market data in the form of Binance's Spot API."""

"""Orders and accounts in the form of Binance's Spot API, and the routes that serve it."""

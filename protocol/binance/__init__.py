"""What the gateway and the feed share of Binance's Spot API."""

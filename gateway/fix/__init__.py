"""FIX 4.4 sessions and orders, as a translation over the gateway."""

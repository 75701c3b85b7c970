"""Links, and who may use them."""

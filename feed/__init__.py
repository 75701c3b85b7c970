"""Market data, made from committed events: books, trades, auctions, the SIP and public values."""

import protocol  # noqa: F401

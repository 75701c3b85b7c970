"""How FIX names a market and counts a quantity: by Symbol and SecurityExchange, and in units."""

from protocol.journal.listing import Listing
from protocol.money import NANOS, plain
from protocol.terms import DEFAULT_VENUE


def instrument(listing: Listing) -> str:
    venue = "" if listing.venue == DEFAULT_VENUE else f"207={listing.venue}\x01"
    return f"55={listing.symbol}\x01{venue}"


def units(listing: Listing, lots: int) -> str:
    return str(lots) if listing.lot_nanos == NANOS else str(plain(lots * listing.lot_nanos))

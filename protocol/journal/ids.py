"""Numbers for orders and reports that no two accounts share, as Binance's API and FIX need."""

_SERIALS = 10**10


def order_id(account: int, serial: int) -> int:
    """It rises from order to order. Accounts are numbered from 1, in the order of opening."""
    return account * _SERIALS + serial


def serial(account: int, order_id: int) -> int:
    """For another account's order, it is a serial that no order has."""
    return order_id - account * _SERIALS


def any_serial(order_id: int) -> int:
    """Whichever account's it is."""
    return order_id % _SERIALS


def shown(account: int, serial: int, bare_until: int) -> int:
    """As a FIX session knows it. `bare_until` is that of its `MailboxState`."""
    return order_id(account, serial) if serial > bare_until else serial

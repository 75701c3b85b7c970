"""Binance's numbers for orders, which tell whose order each is."""

_SERIALS = 10**10


def order_id(account: int, serial: int) -> int:
    """It rises from order to order. Accounts are numbered from 1, in the order of opening."""
    return account * _SERIALS + serial


def serial(account: int, order_id: int) -> int:
    """For another account's order, it is a serial that no order has."""
    return order_id - account * _SERIALS

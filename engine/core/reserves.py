"""What open orders set aside, when a market's rules or an account's terms change under them.

Their fees are set aside anew. If the account can then no longer pay for them all, those that would
add to a position are cancelled, the latest first, until it is no worse off than it was.
"""

from engine.core.accounts import Account
from engine.core.book import Order
from engine.core.market import Market
from protocol.journal.events import FeesReserved


def least_free(account: Account) -> int:
    """To be asked before the change. Prices alone can leave less than nothing free."""
    return 0 if account.unlimited else min(0, account.free())


def renew_fees(markets: list[Market], account: Account) -> bool:
    """Matching and recovery both come this way. Returns whether anything changed."""
    orders = account.orders.values()
    return sum([markets[order.market].renew_fee(account, order) for order in orders]) > 0


def renew_market(markets: list[Market], market: Market) -> None:
    for account in market.context.roster:
        if account.orders and account.find(market.instrument) is not None:
            orders = [order for order in account.orders.values() if order.market == market.index]
            if orders:
                renew(markets, account, orders, least_free(account))


def renew(markets: list[Market], account: Account, orders: list[Order], least: int) -> list[Order]:
    """Returns those of these orders that had to be cancelled."""
    if renew_fees(markets, account):
        context = markets[0].context
        context.touch(account)
        context.events.append(FeesReserved(context.now_us, account.name))
    cancelled: list[Order] = []
    if not account.unlimited and account.free() < least:
        for order in sorted(orders, key=lambda each: (-each.market, -abs(each.number))):
            market = markets[order.market]
            position = market.position_of(order)
            adds = position.ordered_qty(order.buy) > position.closable(order.buy)
            if adds and not (order.closure or order.reduce_only) and account.free() < least:
                market.cancel(order, "buying_power")
                cancelled.append(order)
    return cancelled

"""Whether a market's tick is fine enough to show the moves of the file that it plays."""

import logging
from decimal import Decimal
from pathlib import Path

from protocol.errors import TickyardError
from protocol.money import NANOS, plain, price_nanos
from protocol.settings.markets import MarketSettings
from protocol.settings.prices import Prices
from protocol.settings.values import ValueSettings

_SAMPLE = 200  # Bars from the start of the play, and as many from all of it.
_MINUTE_US = 60 * 10**6
_log = logging.getLogger("tickyard")


def fit_tick(market: MarketSettings, value: ValueSettings, is_given: bool) -> None:
    """Gives the market the file's tick if it has none of its own, and else refuses a coarse one."""
    prices, tick = Prices(value.prices), price_nanos(market.tick)
    rows = range(prices.index_at(value.skip_us()), len(prices))
    samples = [
        [_around(prices, row) for row in chosen]
        for chosen in (rows[:_SAMPLE], rows[:: 1 + len(rows) // _SAMPLE])
    ]
    samples = [[each for each in sample if min(each) < max(each)] or sample for sample in samples]
    if all(2 * sum(_shows(tick, each) for each in sample) > len(sample) for sample in samples):
        return
    seen = [price for sample in samples for each in sample for price in each]
    steps = (10**power for power in range(len(str(tick)) - 1, 0, -1))
    # The file's own tick, or for prices that have none, one that keeps six digits.
    fitting = next((s for s in steps if all(_lies_on(s, p) or p >= 10**5 * s for p in seen)), 1)
    name, symbol = Path(value.file or "").name, market.symbol
    is_exact = fitting * market.lot_nanos() % NANOS == 0
    if is_given or not is_exact:
        lot = "" if is_exact else f", and the lot {plain(NANOS // fitting)}"
        raise TickyardError(
            f"a tick of {market.tick:f} is too coarse for the prices in {name}, which begin at "
            f"{plain(value.first_nanos())}; give {symbol} the tick {plain(fitting)}{lot}"
        )
    market.tick = Decimal(plain(fitting))
    _log.warning("notice: %s gets the tick %s, to suit %s", symbol, plain(fitting), name)


def _around(prices: Prices, row: int) -> list[int]:
    """A bar's prices, with the next close or some from the next minute."""
    last = max(prices.index_at(prices[row].start_us + _MINUTE_US), min(row + 1, len(prices) - 1))
    later = range(row + 1, last + 1, 1 + (last - row) // 8)
    return [*prices[row][1:5], *(prices[at].close for at in later)]


def _shows(tick: int, prices: list[int]) -> bool:
    """A tick of a basis point always does, since the crowd's spread is that wide."""
    is_ample = min(prices) >= 100 * tick and not 0 < max(prices) - min(prices) < 4 * tick
    # The middle of a bid and an ask may lie on half a tick.
    is_own = all(_lies_on(tick, 2 * price) for price in prices) and min(prices) >= tick
    return is_ample or is_own or min(prices) >= 10_000 * tick


def _lies_on(tick: int, price: int) -> bool:
    """But for the dust of a 32-bit float, in which Yahoo keeps its prices."""
    return min(price % tick, -price % tick) <= price / 10**6

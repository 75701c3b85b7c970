"""The consequential closure of one order (Tsang, Olsen and Masry 2012, section 3).

These functions change the engine that they are given.
"""

from engine.core.book import BookSide
from engine.core.engine import Engine
from engine.core.market import Market
from engine.core.mechanisms.clearing import find_clearing
from protocol.api import risk
from protocol.api.marketdata import Level
from protocol.errors import Refused
from protocol.journal import commands, events
from protocol.money import PriceGrid, amount, per_unit

STRANGER = "what if"  # No real account can have a space in its name.
_MOST_TIMERS = 1_000
_SHOWN_LEVELS = 20


def play(engine: Engine, question: risk.AskCascade) -> list[events.Event]:
    """Sends the order, then lets time run with no other order until its auctions are over."""
    context, settings = engine.context, engine.markets[question.market].settings
    engine.take_events()
    engine.apply(commands.SetAccount(STRANGER, unlimited=True), 0)
    owner = context.accounts[question.account or STRANGER]
    order_id = STRANGER
    while owner.has_used(order_id):
        order_id += "?"
    where = (owner.name, order_id, settings.symbol, settings.venue)
    engine.apply(commands.Place(*where, question.buy, question.price_nanos, question.qty), 0)
    involved, happened = {question.market}, []
    for _ in range(_MOST_TIMERS):
        news = engine.take_events()
        happened += news
        involved |= {e.market for e in news if isinstance(e, events.Accepted) and e.closure}
        involved |= {e.market for e in news if isinstance(e, events.Triggered)}
        # A halt ends the story: what happens at the reopening depends on who turns up for it.
        markets = [engine.markets[i] for i in sorted(involved) if engine.markets[i].halt is None]
        timers = [market.timer_us for market in markets if market.timer_us is not None]
        sealed = [market for market in markets if market.sealed and _would_trade(market)]
        if timers:
            engine.apply(commands.Tick(), min(timers))
        elif sealed:
            engine.apply(commands.Clear(sealed[0].index), 0)
        else:
            break
    for event in happened:
        if isinstance(event, events.Rejected):
            raise Refused(event.code, event.message)
    return happened


def _would_trade(market: Market) -> bool:
    return find_clearing(market.book, market.last_price, market.settings.pricing).price > 0


def cascade(engine: Engine, question: risk.AskCascade) -> risk.Cascade:
    market = engine.markets[question.market]
    grid, last_before, volume_before = (
        PriceGrid(market.settings.tick),
        market.last_price,
        market.volume,
    )
    stops = {(m.index, n): o.stop_price for m in engine.markets for n, o in m.stops.waiting.items()}
    happened = play(engine, question)
    accounts = engine.context.accounts
    called = {event.account for event in happened if isinstance(event, events.MarginCalled)}
    pending = [
        risk.Remainder(name, symbol, position.qty)
        for name, account in accounts.items()
        for symbol, position in account.positions.items()
        if position.called_at is not None and (symbol == market.settings.symbol or name in called)
    ]
    closed = [event for event in happened if isinstance(event, events.PositionClosed)]
    hurt = sorted({event.account for event in closed} | {each.account for each in pending})
    return risk.Cascade(
        symbol=market.settings.symbol,
        venue=market.settings.venue,
        last_before=grid.optional(last_before),
        last_price=grid.optional(market.last_price),
        volume=market.volume - volume_before,
        positions_closed=len(closed),
        steps=_steps(engine, happened, question.account or STRANGER, stops),
        pending=pending,
        deficits={n: amount(-accounts[n].equity()) for n in hurt if accounts[n].equity() < 0},
        halted=market.halt is not None,
        bids=_levels(market.book.bids, grid),
        asks=_levels(market.book.asks, grid),
        stops_fired=sum(isinstance(event, events.Triggered) for event in happened),
    )


def _steps(
    engine: Engine, happened: list[events.Event], owner: str, stops: dict[tuple[int, int], int]
) -> list[risk.Step]:
    grids = [PriceGrid(market.settings.tick) for market in engine.markets]
    steps: dict[tuple[str, str], risk.Step] = {}
    triggers: dict[tuple[str, str], int] = {}
    for event in happened:
        if isinstance(event, events.MarginCalled):
            triggers[event.account, event.symbol] = event.trigger_nanos
        elif isinstance(event, events.Accepted) and (
            event.closure or (event.account == owner and not steps)
        ):
            symbol = engine.markets[event.market].settings.symbol
            called_at = engine.context.accounts[event.account].positions[symbol].called_at
            trigger = triggers.get((event.account, symbol), called_at or 0)
            lot_nanos = engine.markets[event.market].instrument.lot_nanos
            steps[event.account, event.id] = risk.Step(
                account=None if event.account == STRANGER else event.account,
                symbol=symbol,
                side="buy" if event.buy else "sell",
                qty=event.qty,
                trigger_price=per_unit(trigger, lot_nanos) if event.closure else None,
                trades=[],
                unfilled=event.qty,
            )
        elif isinstance(event, events.Triggered):
            steps[event.account, event.id] = risk.Step(
                account=event.account,
                symbol=engine.markets[event.market].settings.symbol,
                side="buy" if event.buy else "sell",
                qty=event.qty,
                trigger_price=grids[event.market].price(stops[event.market, event.stop_number]),
                trades=[],
                unfilled=event.qty,
                stop=True,
            )
        elif isinstance(event, events.Traded):
            price = grids[event.market].price(event.price)
            for order in ((event.buyer, event.buy_id), (event.seller, event.sell_id)):
                if (step := steps.get(order)) is not None:
                    step.unfilled -= event.qty
                    same = (
                        step.trades.pop()[1] if step.trades and step.trades[-1][0] == price else 0
                    )
                    step.trades.append((price, same + event.qty))
    return list(steps.values())


def _levels(side: BookSide, grid: PriceGrid) -> list[Level]:
    levels = [level for level in side.levels() if level.price][:_SHOWN_LEVELS]
    return [(grid.price(level.price), level.qty) for level in levels]

"""Answers a what-if question. Call it in a copy: it changes the engine that it is given."""

from engine.core.book import BookSide
from engine.core.engine import Engine
from engine.core.market import Market
from engine.whatif.cascade import cascade
from engine.whatif.threshold import threshold
from protocol.api import risk
from protocol.money import PriceGrid, amount


def work_out(engine: Engine, question: risk.Question) -> risk.Answer:
    if isinstance(question, risk.AskCascade):
        return cascade(engine, question)
    if isinstance(question, risk.AskThreshold):
        return threshold(engine, question)
    market = engine.markets[question.market]
    grid = PriceGrid(market.settings.tick)
    bids, asks = (_curve(market, side, grid) for side in (market.book.bids, market.book.asks))
    return risk.Curve(market.settings.symbol, market.settings.venue, bids, asks)


def _curve(market: Market, side: BookSide, grid: PriceGrid) -> list[risk.CurvePoint]:
    """The marginal supply-demand curve: the price of each further share, and the running totals."""
    points, qty, value = [], 0, 0
    for level in side.levels():
        if level.price:
            qty += level.qty
            value += level.qty * market.nanos(level.price)
            points.append(risk.CurvePoint(grid.price(level.price), level.qty, qty, amount(value)))
    return points

"""After a chaos run: what the clients saw, against the store."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal

from msgspec import Struct

from engine.core.engine import Engine
from gateway.reports import Reporter, addressed
from lab.chaos.players import Player, fingerprint
from lab.chaos.trader import Trader
from lab.chaos.trader_checks import Dealings
from protocol.journal import events
from protocol.money import PriceGrid, amount


class BotResult(Struct):
    position: int
    told_position: int
    believed_position: int | None
    orphaned_orders: list[str]
    reconnections: int
    exceptions: int
    first_exception: str


class Record:
    """The reports that the journal implies."""

    def __init__(self, traders: Sequence[Trader] = ()) -> None:
        self.dealings = Dealings(traders)
        self.reports: defaultdict[str, list[tuple[int, int]]] = defaultdict(list)
        self.orders = self.trades = self.closures = 0
        self.repeated: Counter[str] = Counter()
        self._reporter = Reporter()

    def add(self, happened: list[events.Event]) -> None:
        for event in happened:
            self.dealings.add(event)
            self.orders += type(event) is events.Accepted
            self.trades += type(event) is events.Traded
            self.closures += type(event) is events.PositionClosed
            if type(event) is events.MarketSet:
                self._reporter.list_market(event)
            elif type(event) is events.Rejected and event.code == "duplicate_id":
                self.repeated[event.account] += 1
        for account, seq, event in addressed(happened):
            self.reports[account].append(
                (seq, fingerprint(self._reporter.report(account, seq, event)))
            )


def check(players: list[Player], record: Record, engine: Engine, guests: list[Player]) -> list[str]:
    """A guest might repeat an ID of its own accord."""
    found = []
    for player in players:
        found += player.faults + _reports(player, record) + _holdings(player, engine)
        found += _book(player, engine)
        if (repeats := record.repeated[player.account]) and player not in guests:
            found.append(f"{player.account}: {repeats} orders reached the engine twice")
    return found + _totals(players, engine)


def _reports(player: Player, record: Record) -> list[str]:
    seen, stored, name = player.reports, record.reports[player.account], player.account
    found = []
    if [seq for seq, _ in seen] != list(range(1, len(seen) + 1)):
        found.append(f"{name}: the sequence that it saw has a gap or a repeat")
    if lost := set(seen) - set(stored):
        found.append(f"{name}: {len(lost)} reports that it was sent are not in the journal")
    if untold := set(stored) - set(seen):
        found.append(f"{name}: {len(untold)} reports in the journal never reached it")
    return found


def _holdings(player: Player, engine: Engine) -> list[str]:
    held, true = player.client.holdings, engine.context.accounts.get(player.account)
    if true is None:
        return [f"{player.account} is not in the journal"]
    pairs: dict[str, tuple[object, object]] = {
        "cash": (held.cash, amount(true.cash)),
        "positions": (
            {symbol: qty for symbol, qty in held.positions.items() if qty},
            {symbol: each.qty for symbol, each in true.positions.items() if each.qty},
        ),
        "open orders": (
            {name: order.left for name, order in held.orders.items()},
            {name: order.left for name, order in true.orders.items()},
        ),
    }
    return [
        f"{player.account}: it and the engine disagree on its {what}"
        for what, (ours, theirs) in pairs.items()
        if ours != theirs
    ]


def _book(player: Player, engine: Engine) -> list[str]:
    book = player.book
    for market in engine.markets:
        if market.settings.symbol == player.symbol:
            grid = PriceGrid(market.settings.tick)
            sides = (market.book.bids, market.book.asks)
            # A market order, such as a closure that waits for an auction, is never shown.
            true = [
                [(grid.price(at.price), at.qty) for at in side.levels() if at.price]
                for side in sides
            ]
            if book.live and [book.bids(), book.asks()] == true:
                return []
    return [f"{player.account}: its book of {player.symbol} differs from the engine's"]


def _totals(players: list[Player], engine: Engine) -> list[str]:
    """By the clients' own reckoning. An account that no client plays is read from the store."""
    told = {player.account: player.client.holdings for player in players}
    cash, shares = Decimal(0), Counter[str]()
    for name, account in engine.context.accounts.items():
        cash += (told[name].cash if name in told else amount(account.cash)) - amount(account.funded)
        stored = {symbol: position.qty for symbol, position in account.positions.items()}
        shares.update(told[name].positions if name in told else stored)
    found = [f"the clients' cash is out by {cash}"] if cash else []
    return found + [
        f"the clients' {symbol} is out by {qty}" for symbol, qty in shares.items() if qty
    ]


def how_it_fared(player: Player, engine: Engine) -> BotResult:
    account = engine.context.accounts[player.account]
    position, strategy = account.positions.get(player.symbol), player.strategy
    believed, known = None, set[str]()
    try:
        believed = strategy.believed_position()
        believed, known = (
            None if believed is None else int(believed),
            set(strategy.believed_orders()),
        )
    except Exception as error:
        believed = None
        player.failed(error)
    return BotResult(
        position=0 if position is None else position.qty,
        told_position=player.client.holdings.positions.get(player.symbol, 0),
        believed_position=believed,
        orphaned_orders=sorted(account.orders.keys() - known),
        reconnections=player.logins - 1,
        exceptions=player.exceptions,
        first_exception=player.first_exception,
    )

"""A scenario that has been edited since its store last ran.

Each edit is applied, or the start is refused. An edit is refused if it would give stored cash,
orders or results another meaning, or if it speaks of an opening that is past.
"""

from collections.abc import Iterator
from zlib import crc32

from msgspec import json, structs

from engine.core.engine import Engine
from engine.core.market import Market
from engine.core.room import REASON
from engine.modes import BUILT_IN
from protocol.binance.symbols import currency_of
from protocol.errors import TickyardError
from protocol.journal import commands
from protocol.journal.commands import Command, Remember, SetAccount
from protocol.journal.notices import BotSet, LatencySet, SharedLatencySet, Standing
from protocol.journal.room import BAND_KEY, VALUE_KEY
from protocol.money import amount, per_unit, plain
from protocol.network.keyring import digest
from protocol.scenario import Scenario, opening_of
from protocol.settings.values import ValueSettings

# What the scenario last said, as a symbol's first market remembers it. 0 is not known.
_START, _HISTORY, _LINKS = "scenario.start", "scenario.history", "scenario.links"
_NO_VALUE = -1
_MOST_TOLD = 5


class Edits:
    def __init__(self, scenario: Scenario, seed: int, engine: Engine) -> None:
        self._scenario = scenario
        self._seed = seed
        self._engine = engine
        self._context = engine.context
        self._declared = {(market.symbol, market.venue): market for market in scenario.markets}
        self._values = {
            name: each for each in scenario.values for name in scenario.symbols_of(each)
        }

    def check(self, cure: str) -> None:
        found = [*self._of_currency(), *self._of_markets(), *self._of_values()]
        found = list(dict.fromkeys([*found, *self._of_accounts(), *self._of_room()]))
        if found:
            if len(found) > _MOST_TOLD:
                found[_MOST_TOLD:] = [f"and {len(found) - _MOST_TOLD} more"]
            raise TickyardError(
                f"the scenario does not fit its store: {'; '.join(found)}. "
                f"Nothing was altered. Put it back, or {cure}"
            )

    def first_commands(self, mode: str | None) -> list[Command]:
        """What must come before a pending auction: it may call a plug-in, or fill an order."""
        retired = [
            market.index
            for market in self._engine.markets
            if self._wanted_mode(market, mode) != market.settings.mode not in BUILT_IN
        ]
        first: list[Command] = [commands.Retire(retired)] if retired else []
        staying = {account.name for account in self._scenario.every_account()}
        for name, account in self._context.accounts.items():
            is_ours = not (account.terms.key_digest or name.startswith("house:"))
            if is_ours and name not in staying and account.orders:
                first.append(commands.Withdraw(name, "removed"))
        return [*first, commands.RenewReserves()]

    def commands(self, mode: str | None) -> list[Command]:
        """`mode` holds for every market. These change nothing in a store that already fits."""
        markets, found = self._engine.markets, list[Command]()
        for market in filter(self._is_as_declared, markets):
            if mode not in (None, market.settings.mode):
                changed = structs.replace(market.settings, mode=mode)
                found.append(commands.ChangeMarket(market.index, changed))
        found += [*self._scenario.opening_commands(self._seed), *self._players()]
        started = {market.settings.symbol for market in markets if market.recall(_START)}
        for symbol in dict.fromkeys(market.symbol for market in self._scenario.markets):
            value = self._values.get(symbol)
            if value is not None or symbol not in started:
                found.append(Remember(symbol, _START, value.first_nanos() if value else _NO_VALUE))
            found.append(Remember(symbol, _HISTORY, self._history_digest(value) if value else 0))
            found.append(Remember(symbol, BAND_KEY, 0, True))  # A room will set it again.
            if value is None:  # Or a position would count at a value that has gone.
                found.append(Remember(symbol, VALUE_KEY, 0))
        found.append(Remember(self._scenario.markets[0].symbol, _LINKS, self._links_digest()))
        if not self._scenario.has_room():
            found += [commands.Resume(each.index) for each in markets if _awaits_round(each)]
        return found

    def has_new_links(self) -> bool:
        known = [market.recall(_LINKS) for market in self._engine.markets]
        return any(known) and self._links_digest() not in known

    def in_place_of(self, stored: list[Standing], now_us: int) -> Iterator[Standing]:
        """The scenario's own links and bots, where the operator or a round had set others."""
        links = {account.name: account.latency for account in self._scenario.all_terms()}
        for notice in stored:
            if isinstance(notice, SharedLatencySet):
                yield SharedLatencySet(now_us, self._scenario.latency)
            elif isinstance(notice, LatencySet) and notice.account in links:
                yield LatencySet(now_us, notice.account, links[notice.account])
            elif isinstance(notice, BotSet) and not notice.on:
                yield BotSet(now_us, notice.account, True)

    def _links_digest(self) -> int:
        scenario = self._scenario
        links = {account.name: account.latency for account in scenario.all_terms()}
        rounds = [(each.latency, each.bot_latency, each.without) for each in scenario.rounds]
        return _digest([scenario.latency, links, rounds])

    def _is_as_declared(self, market: Market) -> bool:
        """Such a market stays as the operator left it."""
        settings = market.settings
        return self._declared[settings.symbol, settings.venue] == market.rules.declared

    def _wanted_mode(self, market: Market, mode: str | None) -> str:
        if self._is_as_declared(market):
            return mode or market.settings.mode
        return self._declared[market.settings.symbol, market.settings.venue].mode

    def _players(self) -> list[SetAccount]:
        """Those who have joined, on the room's terms as they are now."""
        scenario, named = self._scenario, {each.name for each in self._scenario.accounts}
        if scenario.room is None:
            return []
        players = [name for name in self._context.room.names if name not in named]
        terms, lots = scenario.room.account, scenario.lots_nanos()
        return [opening_of(terms.named(name), lots) for name in players]

    def _of_currency(self) -> Iterator[str]:
        """Cash that had no name may be given one, unless Binance's API has shown it by another."""
        stored, wanted = self._context.currency, self._scenario.currency
        based = [market.rules for market in self._engine.markets if market.settings.base]
        if stored and stored != wanted:
            yield f"its cash is in {stored}, and the currency cannot become {wanted or 'none'}"
        elif wanted and based and (shown := currency_of(based)) != wanted.upper():
            yield f"its cash has been shown as {shown}, and the currency cannot become {wanted}"

    def _of_markets(self) -> Iterator[str]:
        """Orders are kept in a market's ticks, and positions in a symbol's lots of its base."""
        for old in (market.settings for market in self._engine.markets):
            if (old.symbol, old.venue) not in self._declared:
                yield f"it has the market {old.symbol} on {old.venue}, which cannot be removed"
            for new in (each for each in self._scenario.markets if each.symbol == old.symbol):
                for name in ("tick", "lot") if old.venue == new.venue else ("lot",):
                    if (was := getattr(old, name)) != (wanted := getattr(new, name)):
                        yield (
                            f"{old.symbol} is stored with a {name} of {was:f}, "
                            f"which cannot change to {wanted:f}"
                        )
                if old.base not in (None, new.base):
                    yield (
                        f"{old.symbol} is stored with the base {old.base}, "
                        f"which cannot change to {new.base or 'none'}"
                    )

    def _of_values(self) -> Iterator[str]:
        for symbol, value in self._values.items():
            instrument = self._context.instruments.get(symbol)
            if instrument is None or not instrument.markets:
                continue
            market = self._engine.markets[instrument.markets[0]]
            if not (instrument.mark or (self._scenario.has_room() and market.recall(VALUE_KEY))):
                continue
            start, history = market.recall(_START), market.recall(_HISTORY)
            last = per_unit(instrument.mark, instrument.lot_nanos)
            if start == _NO_VALUE:
                if not value.file and value.start not in (last, ValueSettings().start):
                    yield (
                        f"{symbol} has traded, so a new value goes on from its last trade at "
                        f"{last}, and cannot start at {value.start:f}"
                    )
            elif not value.file and start not in (0, value.first_nanos()):
                yield (
                    f"the value of {symbol} goes on from where it was, so its start of "
                    f"{plain(start):f} cannot change to {value.start:f}"
                )
            elif history and value.history_us() and self._seed != market.rules.seed:
                yield f"the history of {symbol} was made with seed = {market.rules.seed}"
            elif history and value.history_us() and history != self._history_digest(value):
                yield (
                    f"the history of {symbol} follows from its [[value]] and from hide_value, "
                    "and this edit would rewrite it"
                )

    def _history_digest(self, value: ValueSettings) -> int:
        """Of what shapes the candles from before the opening, but for how far back they go."""
        if not value.history_us():
            return 0
        if value.file:
            return _digest([crc32(value.prices), value.skip_us(), value.yearly_volatility()])
        steps: dict[str, list[object]] = {
            "jumps": [value.every, float(value.jump)],
            "mean_reverting": [value.every, value.reversion, float(value.deviation)],
            "geometric": [value.yearly_volatility()],
        }
        end = None if self._scenario.hides_value() else value.first_nanos()
        return _digest([value.process, end, *steps[value.process]])

    def _of_accounts(self) -> Iterator[str]:
        scored = {name for ended in self._context.room.ended for name in ended.profits}
        keys = {each.name: digest(each.api_key or "") for each in self._scenario.every_account()}
        for new in (*self._scenario.openings(), *self._players()):
            if (account := self._context.accounts.get(new.name)) is None:
                continue
            old = account.terms
            if old.key_digest and keys.get(new.name, old.key_digest) != old.key_digest:
                yield f"{new.name} is somebody's account already, with another key"
                continue
            if old.cash != new.cash:
                yield (
                    f"{new.name} opened with cash of {old.cash:f}, which only a deposit can "
                    f"change to {new.cash:f}"
                )
            if sorted(old.positions) != sorted(new.positions):
                yield f"{new.name} opened with {self._spoken(old)}, which cannot change"
            if account.cash < 0 and _may_borrow(old) and not _may_borrow(new):
                yield f"{new.name} owes {amount(-account.cash)}, so it cannot be a spot account"
            if new.name in scored and None not in (old.bot, new.bot) and old.bot != new.bot:
                role = f"the bot {old.bot}" if old.bot else "a player"
                yield f"{new.name} has results as {role}, and cannot take another part"

    def _spoken(self, terms: SetAccount) -> str:
        lots = {symbol: each.lot_nanos for symbol, each in self._context.instruments.items()}
        held = [f"{qty} {name} at {per_unit(at, lots[name])}" for name, qty, at in terms.positions]
        return ", ".join(held) or "no position"

    def _of_room(self) -> Iterator[str]:
        running = self._context.room.running()
        if running is not None and not self._scenario.has_room():
            yield f"round {running.number} has not ended, so the room cannot be removed"


def _may_borrow(terms: SetAccount) -> bool:
    return terms.short or terms.unlimited or terms.margin < 1


def _awaits_round(market: Market) -> bool:
    return market.halt is not None and market.halt.reason == REASON


def _digest(settings: object) -> int:
    return 1 + crc32(json.encode(settings, order="sorted"))

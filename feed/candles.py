"""One market's candles, as pages and as channels. An interval with no trade gives a flat one."""

from decimal import Decimal
from functools import partial

from msgspec import structs

from feed.past import Past
from feed.topics import Topic
from protocol.api import marketdata as md
from protocol.errors import Refused
from protocol.journal.events import Traded
from protocol.journal.history import CandleRow, Span
from protocol.journal.listing import Listing
from protocol.journal.prints import KEPT, Prints, extend, merged
from protocol.network.scheduling import Alarm, Scheduler
from protocol.reading.durations import duration_us
from protocol.settings.values import ValueSettings

_SECOND_US, _DAY_US = 10**6, 86_400 * 10**6
_UNITS_US = {"d": _DAY_US, "h": 3_600 * _SECOND_US, "m": 60 * _SECOND_US, "s": _SECOND_US}
TELL_EVERY_US = 100_000
GRACE_US = 50_000  # A trade reaches the feed a little after its time, once it has been stored.


def interval_us(text: str | None) -> int:
    try:
        length_us = duration_us(text or "0")
    except ValueError:
        length_us = 0
    if not length_us or length_us % _SECOND_US or _DAY_US % length_us or (text or "")[-1:] == "M":
        given = "" if text is None else f", not {text[:20]!r}"
        raise Refused(
            "bad_request",
            "interval must be whole seconds that divide a day, from 1s to 1d, "
            f"such as 15s, 1m or 4h{given}",
        )
    return length_us


def interval_name(length_us: int) -> str:
    return next(f"{length_us // us}{unit}" for unit, us in _UNITS_US.items() if not length_us % us)


class _Channel:
    def __init__(self, length_us: int, venue: str) -> None:
        self.length_us = length_us
        self.topic = Topic(venue)
        self.open: CandleRow | None = None  # The candle that subscribers know as not yet closed.
        self.is_running = False


class Candles:
    def __init__(
        self,
        listing: Listing,
        prints: Prints,
        clock: Scheduler,
        value: ValueSettings | None,
        seed: str,
        is_value_hidden: bool = False,
    ) -> None:
        self._listing = listing
        self._prints = prints
        self._clock = clock
        self._value = value
        self._seed = seed
        self._is_value_hidden = is_value_hidden
        self._known_past: Past | None = None
        self._channels: dict[int, _Channel] = {}
        self.running: list[_Channel] = []
        self._untold: list[CandleRow] = []  # The latest trades, by the second.
        self._told_us = -TELL_EVERY_US
        self._traded_us = 0
        self._alarm = Alarm(clock, self._tell)

    def page(self, length_us: int, span: Span) -> list[md.Candle]:
        now_us = self._clock.now_us()
        return [
            self._candle(row, length_us, row.key + length_us <= now_us - GRACE_US, now_us)
            for row in self.rows(length_us, span, now_us)
        ]

    def topic(self, length_us: int) -> Topic:
        if length_us not in self._channels:
            self._channels[length_us] = _Channel(length_us, self._listing.venue)
        return self._channels[length_us].topic

    def opening(self, length_us: int, past: int) -> list[md.Candle]:
        """So many closed candles, and then the open one. From now on the channel runs."""
        channel, now_us = self._channels[length_us], self._clock.now_us()
        self._tell()
        if not channel.is_running:
            channel.is_running = True
            self.running.append(channel)
            channel.open = next(iter(self.rows(length_us, Span(1), now_us)), None)
            self._close_after(channel, now_us)
        if channel.open is None:
            return []
        rows = self.rows(length_us, Span(past, until_us=channel.open.key), now_us) if past else []
        closed = [self._candle(row, length_us, True, now_us) for row in rows]
        return [*closed, self._candle(channel.open, length_us, False, now_us)]

    def on_trade(self, trade: Traded) -> None:
        """It costs the same however many intervals are followed, since it only joins a second."""
        price, qty, start_us = trade.price, trade.qty, trade.ts_us - trade.ts_us % _SECOND_US
        row = CandleRow(
            start_us, start_us, price, price, price, price, qty, Decimal(price * qty), 1
        )
        self._traded_us = trade.ts_us
        if self._untold and self._untold[-1].key == start_us:
            extend(self._untold[-1], row)
        else:
            self._untold.append(row)

    def settle(self) -> None:
        """A command has traded. That is told at once, unless another was told a moment ago."""
        if self._clock.now_us() >= self._told_us + TELL_EVERY_US:
            self._tell()
        else:
            self._alarm.set(self._told_us + TELL_EVERY_US)

    def _tell(self) -> None:
        seconds, self._untold = self._untold, []
        if not seconds:
            return
        self._told_us = self._clock.now_us()
        for channel in self.running:
            for row in merged(seconds, channel.length_us):
                self._add(channel, row)
            assert channel.open is not None
            channel.topic.publish(
                self._candle(channel.open, channel.length_us, False, self._traded_us)
            )

    def _add(self, channel: _Channel, row: CandleRow) -> None:
        self._roll(channel, row.key)
        if channel.open is not None and channel.open.key > row.key:
            # It was stored so late that its candle has closed, so that is told again.
            (again,) = self.rows(channel.length_us, Span(1, since_us=row.key), row.key)
            channel.topic.publish(self._candle(again, channel.length_us, True, self._traded_us))
        elif channel.open is not None and (channel.open.trades or channel.open.volume):
            extend(channel.open, row)
        else:
            channel.open = row

    @property
    def _past(self) -> Past | None:
        """It leads up to the first value or, where that is a secret, to the first trade."""
        value = self._value
        if self._known_past is None and value is not None and value.history_us():
            if self._is_value_hidden:
                if not (first := self._prints.candles(_DAY_US).page(Span(1, after=-1))):
                    return None
                value = structs.replace(value, start=self._listing.grid.price(first[0].open))
            self._known_past = Past(value, self._seed, self._listing, self._prints.opened_us)
        return self._known_past

    def rows(self, length_us: int, span: Span, now_us: int) -> list[CandleRow]:
        log, past = self._prints.candles(length_us), self._past
        if past is not None and (length_us % past.step_us or not log.is_whole):
            past = None
        first_us = log.first_us() if past is None or past.first_us is None else past.first_us
        if first_us is None:
            return []
        # Once the oldest have been dropped, a candle that has lost its beginning is left out.
        first = first_us // length_us if log.is_whole else -(-first_us // length_us)
        last_us = max([now_us, *(row.key for row in log.newest[-1:])])
        end = (
            last_us if span.until_us is None else min(last_us, span.until_us - 1)
        ) // length_us + 1
        if span.since_us is None:
            first = max(first, end - span.limit)
        else:
            first = max(first, -(-span.since_us // length_us))
            end = min(end, first + span.limit)
        since_us, until_us = first * length_us, end * length_us
        parts = [] if past is None else past.between(since_us, until_us, length_us)
        parts += log.page(Span(1, until_us=since_us))
        parts += log.page(Span(2 * KEPT, since_us=since_us, until_us=until_us))
        earlier = [row.close for row in parts if row.key < since_us]
        traded = {r.key: r for r in merged([r for r in parts if r.key >= since_us], length_us)}
        rows, close = [], earlier[-1] if earlier else 0
        for start_us in range(since_us, until_us, length_us):
            rows.append(traded.get(start_us) or _flat(start_us, close))
            close = rows[-1].close
        return rows

    def _roll(self, channel: _Channel, start_us: int) -> None:
        """Closes the candles before this one."""
        while channel.open is not None and channel.open.key < start_us:
            end_us = channel.open.key + channel.length_us
            channel.topic.publish(self._candle(channel.open, channel.length_us, True, end_us))
            channel.open = _flat(end_us, channel.open.close)

    def _close_after(self, channel: _Channel, now_us: int) -> None:
        end_us = now_us - now_us % channel.length_us + channel.length_us
        self._clock.call_at(end_us + GRACE_US, partial(self._close, channel, end_us))

    def _close(self, channel: _Channel, end_us: int) -> None:
        self._tell()
        if channel.topic.subscribers:
            self._roll(channel, end_us)
            self._close_after(channel, end_us)
        else:
            channel.is_running = False
            self.running.remove(channel)

    def _candle(self, row: CandleRow, length_us: int, closed: bool, ts_us: int) -> md.Candle:
        at, past = self._listing, self._past
        is_made_up = past is not None and past.is_made_up(row, length_us)
        return md.Candle(
            symbol=at.symbol,
            venue=at.venue,
            ts_us=ts_us,
            interval=interval_name(length_us),
            start_us=row.key,
            open=at.grid.price(row.open),
            high=at.grid.price(row.high),
            low=at.grid.price(row.low),
            close=at.grid.price(row.close),
            volume=row.volume,
            turnover=at.worth(int(row.turnover)),
            trades=row.trades,
            closed=closed,
            made_up=is_made_up,
        )


def _flat(start_us: int, price: int) -> CandleRow:
    return CandleRow(start_us, start_us, price, price, price, price, 0, Decimal(0), 0)

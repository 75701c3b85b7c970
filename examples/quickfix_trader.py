"""A QuickFIX initiator that follows the best prices, and buys and sells one unit in turn.

pip install quickfix-ssl
tickyard connect quickfix > tickyard.cfg
python quickfix_trader.py tickyard.cfg ACME
"""

import itertools
import secrets
import signal
import sys
import threading

import quickfix as fix


def message(type: str, fields: dict[int, object]) -> fix.Message:
    made = fix.Message()
    made.getHeader().setField(fix.MsgType(type))
    for tag, value in fields.items():
        made.setField(tag, str(value))
    return made


class Trader(fix.Application):  # type: ignore[misc]
    def __init__(self, settings: fix.SessionSettings, symbol: str) -> None:
        super().__init__()
        self.settings, self.symbol = settings, symbol
        self.best: dict[str, str] = {}  # By MDEntryType: 0 is the bid, and 1 the offer.

    def onCreate(self, session: fix.SessionID) -> None:
        self.session = session

    def toAdmin(self, sent: fix.Message, session: fix.SessionID) -> None:
        header, own = sent.getHeader(), self.settings.get(session)
        if header.getField(35) == "A":
            if own.has("Password"):
                sent.setField(fix.Password(own.getString("Password")))
            if header.getField(34) == "1":  # Our store is new, so both ends count from 1 again.
                sent.setField(fix.ResetSeqNumFlag(True))

    def onLogon(self, session: fix.SessionID) -> None:
        """A subscription ends with its connection. Each full refresh stands by itself."""
        request = message("V", {262: "top", 263: 1, 264: 1, 265: 0})
        for count, tag, value in ((267, 269, "0"), (267, 269, "1"), (146, 55, self.symbol)):
            entry = fix.Group(count, tag)
            entry.setField(tag, value)
            request.addGroup(entry)
        fix.Session.sendToTarget(request, session)

    def fromApp(self, got: fix.Message, session: fix.SessionID) -> None:
        type = got.getHeader().getField(35)
        if type == "W":
            entry, best = fix.Group(268, 269), {}
            for number in range(1, got.groupCount(268) + 1):
                got.getGroup(number, entry)
                best[entry.getField(269)] = entry.getField(270)
            self.best = best
        elif type == "8" and got.getField(150) == "F":
            verb = "bought" if got.getField(54) == "1" else "sold"
            print(verb, got.getField(32), "at", got.getField(31), flush=True)
        elif got.isSetField(58):
            print(got.getField(58), flush=True)

    def onLogout(self, session: fix.SessionID) -> None:
        self.best = {}

    def fromAdmin(self, got: fix.Message, session: fix.SessionID) -> None:
        if got.isSetField(58):
            print(got.getField(58), flush=True)

    def toApp(self, sent: fix.Message, session: fix.SessionID) -> None:
        """QuickFIX calls this before it sends or resends."""

    def trade(self, buy: bool) -> None:
        if price := self.best.get("1" if buy else "0"):
            terms = {55: self.symbol, 54: 1 if buy else 2, 38: 1, 40: 2, 44: price, 59: 3}
            order = message("D", {11: secrets.token_hex(8), **terms})
            order.setField(fix.TransactTime())
            fix.Session.sendToTarget(order, self.session)


if __name__ == "__main__":
    settings = fix.SessionSettings(sys.argv[1])
    trader, store, stop = Trader(settings, sys.argv[2]), fix.MemoryStoreFactory(), threading.Event()
    initiator = fix.SocketInitiator(trader, store, settings)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    initiator.start()
    for buy in itertools.cycle([True, False]):
        if stop.wait(0.25):
            break
        trader.trade(buy)
    initiator.stop()

"""Two QuickFIX sessions trade at random until a line comes in, and save all that they were told.

They send whether or not they are connected, so QuickFIX has its own messages to resend too.
"""

import json
import select
import sys
import time
from pathlib import Path
from random import Random

import quickfix as fix


class Firm(fix.Application):
    def __init__(self, path):
        super().__init__()
        self.heard, self.sent, self.complaints, self.logons = [], [], [], 0
        self.open = {}  # Sides, by ClOrdID.
        self.settings = fix.SessionSettings(path)
        self.store, self.log = (
            fix.FileStoreFactory(self.settings),
            fix.FileLogFactory(self.settings),
        )
        kind = fix.SSLSocketInitiator if "tls" in sys.argv else fix.SocketInitiator
        self.initiator = kind(self, self.store, self.settings, self.log)

    def onCreate(self, session):
        self.session = session
        assert self.settings.get(session).getString("SocketConnectHost") == "127.0.0.1"

    def onLogon(self, session):
        self.logons += 1
        entries = [(267, 269, "0"), (267, 269, "1"), (267, 269, "2"), (146, 55, "ACME")]
        self.send("V", {262: f"book-{self.logons}", 263: 1, 264: 0, 265: 1}, entries)
        self.send("x", {320: "list", 559: 4})
        self.send("e", {324: f"status-{self.logons}", 263: 1, 55: "ACME"})

    def onLogout(self, session):
        pass

    def toAdmin(self, message, session):
        type = message.getHeader().getField(35)
        if type == "A":
            message.setField(fix.Password(self.settings.get(session).getString("Password")))
        elif type == "3" or message.isSetField(58):
            self.complaints.append(message.toString())

    def fromAdmin(self, message, session):
        if message.getHeader().getField(35) == "3":
            self.complaints.append(message.toString())

    def toApp(self, message, session):
        pass

    def fromApp(self, message, session):
        self.heard.append(message.toString())
        if message.getHeader().getField(35) == "8" and message.getField(150) != "I":
            self.open.pop(message.getField(41) if message.isSetField(41) else "", None)
            self.open.pop(message.getField(11), None)
            if message.getField(39) in "01":
                self.open[message.getField(11)] = int(message.getField(54))

    def send(self, type, fields, entries=()):
        message = fix.Message()
        message.getHeader().setField(fix.MsgType(type))
        for tag, value in fields.items():
            message.setField(tag, str(value))
        if type in "DFGq":
            message.setField(fix.TransactTime())
            self.sent.append(fields[11])
        for count, tag, value in entries:
            (entry := fix.Group(count, tag)).setField(tag, value)
            message.addGroup(entry)
        fix.Session.sendToTarget(message, self.session)

    def act(self, random):
        draw, side = random.random(), random.choice([1, 2])
        about = {11: f"r{len(self.sent)}", 55: "ACME", 54: side}
        terms = {40: 2, 38: random.randint(1, 9), 44: f"{100 + random.randint(-4, 4) / 100:.2f}"}
        if draw < 0.4 and (known := list(self.open.items())):
            about[41], about[54] = random.choice(known)
            if draw < 0.03:
                self.send("H", {11: about[41], 55: "ACME", 54: about[54]})
            else:
                self.send(*(("F", about) if draw < 0.15 else ("G", about | terms)))
        elif draw > 0.99:
            self.send("q", {11: about[11], 530: 7})
        else:
            stop = {40: 4, 99: "100.02" if side == 1 else "99.98"}
            odd = [{}, {}, {}, {}, {59: 3}, {59: 4}, {18: 6}, stop, {44: "1.001"}, {111: 1}]
            self.send("D", about | terms | random.choice(odd))

    def finish(self):
        self.send("q", {11: "last", 530: 7})
        while not any("\x0111=last\x01" in each for each in self.heard[-200:]):
            time.sleep(0.02)


if __name__ == "__main__":
    firms, random = {name: Firm(f"{name}.cfg") for name in ("alice", "bob")}, Random(1)
    for firm in firms.values():
        firm.initiator.start()
    while not all(firm.logons for firm in firms.values()):
        time.sleep(0.02)
    print("trading", flush=True)
    while not select.select([sys.stdin], [], [], 0.01)[0]:
        for firm in firms.values():
            firm.act(random)
    for firm in firms.values():
        firm.finish()
    for firm in firms.values():
        firm.send("H", {11: "last", 55: "ACME", 54: 1, 790: "end"})
        while not any("\x01790=end\x01" in each for each in firm.heard[-200:]):
            time.sleep(0.02)
    for firm in firms.values():
        firm.initiator.stop()
    told = ("heard", "sent", "complaints", "logons")
    story = {name: {key: getattr(firm, key) for key in told} for name, firm in firms.items()}
    Path("story.json").write_text(json.dumps(story))

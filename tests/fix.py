"""FIX as a test writes it, with `|` between fields. It shares no code with the exchange."""

import asyncio
from datetime import UTC, datetime, timedelta

from tests.live import PATIENCE_S


def now(offset_s=0):
    moment = datetime.now(UTC) + timedelta(seconds=offset_s)
    return moment.strftime("%Y%m%d-%H:%M:%S.%f")[:-3]


def wire(fields, version="FIX.4.4", length=None, checksum=None):
    body = f"{fields}|".replace("|", "\x01").encode("latin-1")
    data = f"8={version}\x019={length or len(body)}\x01".encode() + body
    return data + f"10={checksum or format(sum(data) % 256, '03')}\x01".encode()


class Got(dict):
    """A message by tag. `pairs` has its repeated tags too."""

    def __init__(self, text):
        parts = [part.partition("=") for part in text.split("\x01") if part]
        self.pairs = [(int(tag), value) for tag, _, value in parts]
        super().__init__(self.pairs)

    def has(self, fields):
        """A tag without a value is one that it must not have."""
        wanted = Got(fields.replace("|", "\x01"))
        assert {tag: self.get(tag, "") for tag in wanted} == dict(wanted), self.pairs
        return self

    def entries(self, first):
        found = []
        for tag, value in self.pairs[:-1]:
            found += [{}] * (tag == first)
            if found:
                found[-1][tag] = value
        return found


class Fix:
    """One session, which keeps its numbers from one connection to the next."""

    def __init__(self, stack, port, sender="alice", target="TICKYARD"):
        self.stack, self.port, self.sender, self.target = stack, port, sender, target
        self.next_out = self.next_in = 1

    async def connect(self, host="127.0.0.1", **options):
        self.reader, self.writer = await asyncio.open_connection(host, self.port, **options)
        self.stack.callback(self.writer.close)
        return self

    async def log_on(self, more="", **options):
        await self.connect(**options)
        self.send("A", f"98=0|108=30|554={self.sender}-key{more}")
        return (await self.next(in_turn=False)).has("35=A")

    def send(self, type, body="", number=None):
        if number is None:
            number, self.next_out = self.next_out, self.next_out + 1
        head = f"35={type}|34={number}|49={self.sender}|56={self.target}|52={now()}"
        self.writer.write(wire(f"{head}|{body}".rstrip("|")))

    def order(self, id, side, qty, price=None, more="", type="D", symbol="ACME"):
        kind = "" if "40=" in more else "|40=1" if price is None else "|40=2"
        terms = f"|38={qty}{kind}" + ("" if price is None else f"|44={price}")
        side = {"buy": 1, "sell": 2}.get(side, side)
        self.send(type, f"11={id}|55={symbol}|54={side}|60={now()}{terms}|{more}")

    def replace(self, id, former, side, qty, price=None, more=""):
        self.order(id, side, qty, price, f"41={former}|{more}", "G")

    def cancel(self, id, former, side=1):
        self.send("F", f"11={id}|41={former}|55=ACME|54={side}|60={now()}")

    async def next(self, in_turn=True):
        async with asyncio.timeout(PATIENCE_S):
            head = await self.reader.readuntil(b"\x01") + await self.reader.readuntil(b"\x01")
            data = head + await self.reader.readexactly(int(head[12:-1]))
            assert await self.reader.readexactly(7) == b"10=%03d\x01" % (sum(data) % 256)
        got = Got(data.decode("latin-1") + "10=\x01")
        got.has(f"8=FIX.4.4|49={self.target}|56={self.sender}")
        assert not in_turn or int(got[34]) == self.next_in, got.pairs
        if int(got[34]) == self.next_in:
            self.next_in = int(got[36]) if got[35] == "4" else self.next_in + 1
        return got

    async def expect(self, *wanted):
        return [(await self.next()).has(fields) for fields in wanted][-1]

    async def settle(self):
        """All that comes before the answer to a TestRequest."""
        self.send("1", "112=settled")
        found = []
        while (got := await self.next()).get(112) != "settled":
            found.append(got)
        return found

    async def recover(self):
        """Logs on, and gives the reports that a resend brings."""
        last = int((await self.log_on())[34])
        found = []
        if self.next_in <= last:
            self.send("2", f"7={self.next_in}|16=0")
        while self.next_in <= last:
            if (got := await self.next(in_turn=False)).get(43) == "Y" and got[35] != "4":
                found.append(got)
        return found

    async def rest(self):
        """What is left to read once the exchange has ended the connection."""
        try:
            return await asyncio.wait_for(self.reader.read(), PATIENCE_S)
        except ConnectionResetError:
            return b""

    async def log_out(self):
        self.send("5")
        await self.expect("35=5")
        assert await self.rest() == b""

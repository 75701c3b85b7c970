"""Who is present, as far as one listener has heard."""

from hashlib import sha256

from clients.bots.turns.talk import GONE_AFTER_US, GREET_EVERY_US, ROLES, SEAT, Role
from protocol.api.marketdata import Published


class Roster:
    def __init__(self) -> None:
        self.names: list[str] = []  # A new list whenever someone comes, goes or changes type.
        self.census = [0, 0, 0]  # By role.
        self.watching: set[str] = set()
        self.roles: dict[str, Role] = {}
        self._heard_us: dict[str, int] = {}
        self._swept_us = 0

    def hear(self, message: Published) -> None:
        seat, name, now_us = SEAT.read(message.text), message.sender, message.ts_us
        if seat is None:
            return
        (self.watching.add if seat.watching else self.watching.discard)(name)
        self._heard_us[name] = now_us
        self._seat(name, seat.role)
        if now_us - self._swept_us > GREET_EVERY_US:
            self._swept_us = now_us
            for gone in [n for n, us in self._heard_us.items() if now_us - us > GONE_AFTER_US]:
                self._seat(gone, None)

    def ring(self, seed: int) -> list[str]:
        """Everyone who has heard the same names gets the same order."""
        return sorted(self.names, key=lambda name: sha256(f"{seed}/{name}".encode()).digest())

    def _seat(self, name: str, role: Role | None) -> None:
        if role is None:
            del self._heard_us[name]
            self.watching.discard(name)
        if role != self.roles.get(name):
            if role is None:
                del self.roles[name]
            else:
                self.roles[name] = role
            self.names = sorted(self.roles)
            self.census = [list(self.roles.values()).count(each) for each in ROLES]

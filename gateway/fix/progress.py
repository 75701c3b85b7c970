"""How far a client has been sent all of its letters. A reset of the numbers sends it the rest."""


class Progress:
    def __init__(self) -> None:
        self.last = 0  # The number of the last that was written.
        # Whether letters from before the Logon may be missing, which are sent only if asked for.
        self.has_gap = False
        self._is_asked_for = False
        self._unsettled = 0  # Resends and resets that are under way.

    def written(self) -> int:
        """0 if that cannot be told just now."""
        return 0 if self.has_gap or self._unsettled else self.last

    def hear(self, types: set[str]) -> None:
        """A client that misses anything asks for it as soon as it has our Logon."""
        self._is_asked_for |= "2" in types
        if self.last and types and not self._is_asked_for:
            self.has_gap = False

    def begin(self) -> None:
        self._unsettled += 1

    def end(self) -> None:
        self._unsettled -= 1
        self.has_gap = False

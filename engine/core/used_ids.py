"""The order IDs that an account has used, so that none makes a second order.

Most clients count their orders. So IDs that differ only in their last two digits share a stem, and
each is one bit of its stem's number. A hundred of them take the room that two would as strings.
"""

from typing import Final, final

from protocol.journal.state import IdsState

REMEMBERED_IDS: Final = 100_000
_BITS: Final = 50  # A machine integer holds half of the hundred endings, so there are two tables.
_UNCOUNTED: Final = 2 * _BITS  # The ending of any other ID, whose stem is all of it.


def _ending(order_id: str) -> int:
    length = len(order_id)
    if length < 2:
        return _UNCOUNTED
    tens, ones = ord(order_id[length - 2]) - 48, ord(order_id[length - 1]) - 48
    return 10 * tens + ones if 0 <= tens <= 9 and 0 <= ones <= 9 else _UNCOUNTED


@final
class UsedIds:
    """It keeps two generations, so that forgetting the older costs next to nothing per order."""

    def __init__(self) -> None:
        self._count = 0  # Of the newer generation.
        self._newer: list[dict[str, int]] = [{}, {}]
        self._older: list[dict[str, int]] = []
        # The last ID that was looked at, and its place.
        self._id: str | None = None
        self._stem = ""
        self._table = 0
        self._bit = 0

    def has(self, order_id: str) -> bool:
        self._find(order_id)
        stem, table, bit = self._stem, self._table, self._bit
        if self._newer[table].get(stem, 0) & bit:
            return True
        return bool(self._older) and self._older[table].get(stem, 0) & bit != 0

    def may_have_forgotten(self) -> bool:
        return bool(self._older)

    def add(self, order_id: str) -> None:
        if self._count >= REMEMBERED_IDS:
            self._count, self._newer, self._older = 0, [{}, {}], self._newer
        self._find(order_id)
        known = self._newer[self._table]
        known[self._stem] = known.get(self._stem, 0) | self._bit
        self._count += 1

    def state(self) -> IdsState:
        """The older generation is never changed, so it needs no copy."""
        return IdsState(self._count, [dict(table) for table in self._newer], self._older)

    def restore(self, state: IdsState) -> None:
        self._count, self._older = state.count, state.older
        self._newer = [dict(table) for table in state.newer]

    def _find(self, order_id: str) -> None:
        """An order's ID is looked for and then added, and the next one mostly has the same stem.

        Keeping both spares a new string, and its hash, for nearly every order.
        """
        if order_id is self._id:
            return
        self._id, ending = order_id, _ending(order_id)
        if ending == _UNCOUNTED:
            self._stem, self._table, self._bit = order_id, 0, 1 << _BITS
            return
        if len(order_id) != len(self._stem) + 2 or not order_id.startswith(self._stem):
            self._stem = order_id[:-2]
        self._table, self._bit = ending // _BITS, 1 << (ending % _BITS)

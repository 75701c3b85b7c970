"""The faults that wait for one account: for its orders, or for their time."""

from dataclasses import dataclass
from random import Random

from protocol.settings.faults import MAX_FAULTS, OF_AN_ORDER, FaultSettings


@dataclass
class _Waiting:
    fault: FaultSettings
    random: Random
    left: int | None  # Of the orders that it is to strike.


class Triggers:
    def __init__(self, seed: str) -> None:
        self._seed = seed
        self._waiting: list[_Waiting] = []
        self._armed: dict[str, FaultSettings] = {}  # For the next order, by kind.

    def __bool__(self) -> bool:
        return bool(self._waiting or self._armed)

    def listed(self) -> list[FaultSettings]:
        waiting = [each.fault for each in self._waiting]
        return waiting + [fault for fault in self._armed.values() if fault not in waiting]

    def add(self, fault: FaultSettings) -> None:
        """One that does not say when waits for the next order."""
        random = Random(f"{self._seed}/{fault.kind}/{len(self._waiting)}")
        says_when = fault.waits_for_orders() or fault.is_scheduled()
        self._waiting.append(_Waiting(fault, random, fault.orders if says_when else 1))
        del self._waiting[:-MAX_FAULTS]  # A process that takes no orders would never use them up.

    def on_time(self, fault: FaultSettings) -> None:
        """Its schedule, which is kept elsewhere, has set it off."""
        spent = [each for each in self._waiting if each.fault == fault and fault.every is None]
        if spent:
            self._waiting.remove(spent[0])
        if fault.kind in OF_AN_ORDER:
            self._armed[fault.kind] = fault

    def on_order(self) -> list[FaultSettings]:
        """Those that it sets off, apart from any that befall an order, which `disarm` gives."""
        struck = []
        for each in self._waiting:
            fault = each.fault
            if fault.is_scheduled() or fault.kind in self._armed:
                continue
            if fault.chance is not None and each.random.random() >= fault.chance:
                continue
            if fault.kind in OF_AN_ORDER:
                self._armed[fault.kind] = fault
            else:
                struck.append(fault)
            if each.left is not None:
                each.left -= 1
        self._waiting = [each for each in self._waiting if each.left != 0]
        return struck

    def disarm(self, in_sequence: bool) -> FaultSettings | None:
        """An answer that is `in_sequence` with the order's fills cannot come after them."""
        kinds = [kind for kind in self._armed if not in_sequence or kind != "late_answer"]
        return self._armed.pop(kinds[0]) if kinds else None

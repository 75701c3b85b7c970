"""Requests that have not been answered yet, and so are sent again after a reconnection."""

import asyncio
from collections import deque
from itertools import count

from protocol.api import trading
from protocol.errors import Refused

_Key = tuple[str, str]


class Pending:
    def __init__(self) -> None:
        self._turns = count()
        self._waiting: dict[_Key, deque[tuple[int, bytes, asyncio.Future[trading.Report] | None]]]
        self._waiting = {}
        self.count = 0

    def add(
        self,
        request: trading.OrderRequest,
        encoded: bytes,
        future: asyncio.Future[trading.Report] | None,
    ) -> None:
        key = (str(request.__struct_config__.tag), request.id or "")
        self._waiting.setdefault(key, deque()).append((next(self._turns), encoded, future))
        self.count += 1

    def answer(self, report: trading.Report) -> None:
        key = (_request_of(report), report.id)
        queue = self._waiting.get(key)
        if queue is None:
            return
        future = queue.popleft()[2]
        self.count -= 1
        if not queue:
            del self._waiting[key]
        if future is not None and not future.done():
            if isinstance(report, trading.Rejected):
                future.set_exception(Refused(report.code, report.message, report.retry_after))
            else:
                future.set_result(report)

    def in_order(self) -> list[bytes]:
        entries = [entry for queue in self._waiting.values() for entry in queue]
        return [encoded for _, encoded, _ in sorted(entries, key=lambda entry: entry[0])]


def _request_of(report: trading.Report) -> str:
    """The kind of request that a report answers, or "" if it came unasked."""
    if isinstance(report, trading.Accepted):
        return "" if report.closure else "new"
    if isinstance(report, trading.Cancelled):
        return {"requested": "cancel", "amended": "amend"}.get(report.reason, "")
    if isinstance(report, trading.Rejected):
        return report.request
    if isinstance(report, trading.Amended):
        return "" if report.reason else "amend"
    return "cancel_all" if isinstance(report, trading.CancelledAll) else ""

"""One process's Prometheus metrics. None is by market or by account."""

from collections.abc import Callable

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

_BUCKETS_S = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5)
_PUBLIC = ["tickyard_leading", "tickyard_trades_total"]
_WITHHELD = b"# A market hides its orders, so the other metrics need the admin token.\n"


class Metrics:
    def __init__(self) -> None:
        into = self._registry = CollectorRegistry()
        ProcessCollector(registry=into)
        self.commands = Counter("tickyard_commands", "Commands stored", registry=into)
        self.commit_seconds = Histogram(
            "tickyard_commit_seconds", "Time to store a batch", buckets=_BUCKETS_S, registry=into
        )
        self.leading = Gauge("tickyard_leading", "1 while this engine leads", registry=into)
        self.trades = Counter("tickyard_trades", "Trades", registry=into)
        self.rejections = Counter("tickyard_rejections", "Rejections", ["code"], registry=into)
        self.connections = Gauge(
            "tickyard_connections", "Open sockets and calls under way", ["kind"], registry=into
        )
        self.hides_orders: Callable[[], bool] = lambda: False

    def text(self, for_operator: bool) -> bytes:
        """Nearly every figure moves when an order arrives, and so would betray a hidden one."""
        if for_operator or not self.hides_orders():
            return generate_latest(self._registry)
        public = (self._registry.restricted_registry([name]) for name in _PUBLIC)
        return _WITHHELD + b"".join(map(generate_latest, public))

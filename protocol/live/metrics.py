"""One process's Prometheus metrics. None is by market, so none shows what a sealed book holds."""

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

_BUCKETS_S = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5)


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

    def text(self) -> bytes:
        return generate_latest(self._registry)

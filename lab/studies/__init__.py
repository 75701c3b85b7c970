"""The papers, rerun on this engine. Each study is a module with a `conduct` function."""

STUDIES = {
    "sniping": ".sniping",
    "latency-arbitrage": ".latency_arbitrage.study",
    "hot-potato": ".hot_potato.study",
    "flash-crash": ".flash_crash.study",
    "margin-cascade": ".margin_cascade.study",
    "circuit-breaker": ".circuit_breaker",
}

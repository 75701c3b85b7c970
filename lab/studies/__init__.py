"""The papers, rerun on this engine. Each study is a module with a `conduct` function."""

STUDIES = {
    "sniping": "lab.studies.sniping",
    "latency-arbitrage": "lab.studies.latency_arbitrage.study",
    "hot-potato": "lab.studies.hot_potato.study",
    "flash-crash": "lab.studies.flash_crash.study",
    "margin-cascade": "lab.studies.margin_cascade.study",
    "circuit-breaker": "lab.studies.circuit_breaker",
}

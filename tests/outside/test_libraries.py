"""ccxt, python-binance and Binance's own SDK. What each does is in `programs/`."""

import pytest

from tickyard import PrivateExchange


@pytest.mark.parametrize(
    ("client", "case"),
    [
        *(("ccxt", case) for case in ("market_data", "orders", "errors", "streams")),
        *((client, "by_rest") for client in ("python-binance", "binance-sdk")),
        *((client, "by_stream") for client in ("python-binance", "binance-sdk")),
    ],
)
def test_against_one_other_trader(play, client, case):
    with PrivateExchange("crypto", bots=False) as exchange:
        play(exchange, client, case)


@pytest.mark.parametrize(("case", "mode"), [("local_book", "cda"), ("restarted", "cda")])
def test_ccxt_among_the_crowd(play, case, mode):
    with PrivateExchange("crypto", mode) as exchange:
        play(exchange, "ccxt", case)

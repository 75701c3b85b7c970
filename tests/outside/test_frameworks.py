"""Whole trading frameworks, among the crowd. They are large, so they have a target of their own."""

import pytest

from tickyard import PrivateExchange


@pytest.mark.parametrize(
    ("client", "case"), [("freqtrade", "round_trip"), ("nautilus", "fill_and_cancel")]
)
def test_by_configuration_alone(play, client, case):
    with PrivateExchange("crypto") as exchange:
        play(exchange, client, case)

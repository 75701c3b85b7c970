import pytest

from protocol.errors import TickyardError
from protocol.reading.durations import duration_us
from tickyard.scenarios.loading import load_scenario

CLEAN = """description = "Café"
[[market]]
symbol = "ACME"
mode = "fba"
interval = "1.5s"
tick = "0.05"
allocation = "pro_rata"

[[account]]
name = "alice"
cash = "1000000"
latency.order = "5ms"

[[bot]]
strategy = "market_maker"
count = 2
"""
FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(" = ", "\t=\t"),
    "keys' case": CLEAN.replace("market]", "Market]").replace("symbol", "SYMBOL"),
    "words' case": CLEAN.replace("fba", "FBA").replace("pro_rata", "Pro rata"),
    "a bot's name": CLEAN.replace("market_maker", "Market-Maker"),
    "spaces": CLEAN.replace('"ACME"', '" ACME "').replace("5ms", "5 ms"),
    "decimal commas": CLEAN.replace("1.5s", "1,5 seconds").replace("0.05", "0,05"),
    "thousands": CLEAN.replace("1000000", "1,000,000"),
    "a quoted count": CLEAN.replace("= 2", '= "2"'),
    "curly quotes": CLEAN.replace('= "', "= \u201c").replace('"\n', "\u201d\n"),
}


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "scenario.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_scenario(path)

    return load


def meaning(scenario):
    (market,), (account,) = scenario.markets, scenario.accounts
    spans = (market.interval, account.latency.order)
    market.interval = account.latency.order = None
    return scenario, [duration_us(span) for span in spans]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_scenario(load, form):
    assert meaning(load(FORMS[form])) == meaning(load(CLEAN))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1000000", "1,000", r"account\[0\].cash '1,000' is ambiguous"),
        ("1.5s", "1,500s", "is ambiguous"),
        ('tick = "0.05"', 'tick = "0.05"\nTick = "1"', "the key tick is given twice"),
        ('"0.05"', "0,05", "line 6"),
    ],
)
def test_what_is_ambiguous_is_refused(load, old, new, words):
    with pytest.raises(TickyardError, match=words):
        load(CLEAN.replace(old, new))

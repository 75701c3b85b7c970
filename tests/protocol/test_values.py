from decimal import Decimal
from zlib import crc32

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.api.codec import JSON, MSGPACK, Reader, Unreadable
from protocol.api.depth import checksum
from protocol.api.marketdata import FeedRequest
from protocol.api.trading import New, TradeRequest
from protocol.money import PriceGrid, amount, exact_nanos, price_nanos
from protocol.reading.durations import duration_us, range_us


def test_durations():
    assert [duration_us(text) for text in ("0", "200us", "5 ms", "1.5s")] == [
        0,
        200,
        5_000,
        1_500_000,
    ]
    assert (range_us("40ms..50ms"), range_us("3ms")) == ((40_000, 50_000), (3_000, 3_000))


@pytest.mark.parametrize("text", ["5", "-1ms", "ms", "0.5us", "5 parsecs", "9ms..1ms", "1ms.."])
def test_a_bad_duration_is_quoted(text):
    with pytest.raises(ValueError, match="'"):
        range_us(text)


@pytest.mark.parametrize(
    "text", ["NaN", "sNaN", "Infinity", "0", "-1", "1e999999999", "1e-999999999"]
)
def test_a_senseless_price_is_refused_at_once(text):
    with pytest.raises(ValueError, match="price"):
        price_nanos(Decimal(text))


@given(st.integers(-(10**40), 10**40) | st.integers(-2_000, 2_000))
def test_money_is_exact_and_never_has_an_exponent(nanos):
    text = JSON.encode(amount(nanos)).decode().strip('"')
    assert "E" not in text.upper()
    assert exact_nanos(Decimal(text)) == nanos


def test_a_checksum_of_tiny_prices_hashes_the_levels_there_are():
    price = PriceGrid(Decimal("1e-8")).price
    bids, asks = [(price(2), 5), (price(1), 7)], [(price(10), 3)]
    assert checksum(bids, asks) == crc32(b"0.00000002:5,0.00000001:7|0.00000010:3")


def test_a_json_number_is_read_as_written():
    frame = '{"type":"amend","id":"a","price":100.10000000000000001}'
    assert Reader(JSON, TradeRequest).read(frame)[0].price == Decimal("100.10000000000000001")


anything = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text(max_size=70),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)
fields = st.sampled_from(["type", "id", "symbol", "side", "qty", "price", "tif", "ttl", "extra"])


@pytest.mark.parametrize("codec", [JSON, MSGPACK], ids=lambda codec: codec.name)
@given(changes=st.dictionaries(fields, anything, max_size=2), junk=st.binary(max_size=30))
def test_a_bad_message_neither_raises_nor_spoils_its_neighbour(codec, changes, junk):
    good = {"type": "new", "id": "a", "symbol": "X", "side": "buy", "qty": 1}
    reader = Reader(codec, TradeRequest)
    first, second = reader.read(codec.encode([good | changes, good]))
    assert second.id == "a"
    assert isinstance(first, Unreadable) or "extra" not in changes
    assert all(isinstance(each, Unreadable) for each in reader.read(junk))


@pytest.mark.parametrize("codec", [JSON, MSGPACK], ids=lambda codec: codec.name)
@pytest.mark.parametrize("union", [TradeRequest, FeedRequest], ids=["trade", "feed"])
@given(data=st.data())
def test_a_damaged_frame_is_read_or_refused_and_its_answer_can_be_sent(codec, union, data):
    messages = [
        {"type": "subscribe", "channel": "book", "symbol": "X"},
        {"type": "login", "api_key": "k"},
    ]
    messages.append(
        {"type": "new", "id": "a", "symbol": "X", "side": "buy", "qty": 1, "price": "1.5"}
    )
    frame = bytearray(codec.encode(messages))
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(frame) - 1))
        frame[at : at + data.draw(st.integers(0, 2))] = data.draw(st.binary(max_size=2))
    for message in Reader(codec, union).read(bytes(frame)):
        assert isinstance(message, union | Unreadable)
        assert codec.encode(message)


@pytest.mark.parametrize("codec", [JSON, MSGPACK], ids=lambda codec: codec.name)
@given(
    name=st.text(min_size=1, max_size=64), qty=st.integers(1, 10**9), nanos=st.integers(1, 10**18)
)
def test_a_good_order_is_read_back_unchanged(codec, name, qty, nanos):
    new = New(name, "X", "sell", qty, amount(nanos))
    assert Reader(codec, TradeRequest).read(codec.encode(new)) == [new]

from random import Random

from msgspec import msgpack

from engine.core.used_ids import REMEMBERED_IDS, UsedIds
from protocol.journal.state import IdsState


def test_it_knows_exactly_the_ids_that_a_set_would():
    random, used, plain = Random(1), UsedIds(), set()
    for step in range(20_000):
        id = "".join(random.choices("0459a-٣", k=random.randint(1, 4)))
        assert used.has(id) == (id in plain), id
        if random.random() < 0.1:
            used.add(id)
            plain.add(id)
        if step % 5_000 == 0:
            state, used = msgpack.encode(used.state()), UsedIds()
            used.restore(msgpack.decode(state, type=IdsState))


def test_counted_ids_take_less_than_a_byte_each():
    used = UsedIds()
    for number in range(2 * REMEMBERED_IDS):
        used.add(f"9f3c01ab-{2 * number}")
    assert len(msgpack.encode(used.state())) < 2 * REMEMBERED_IDS

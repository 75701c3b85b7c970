"""Whatever is done to a file, its reader gives rows or an error of ours."""

import random
from contextlib import suppress

import databento_dbn as dbn
import pytest

from benchmarks.records import write_lobster
from lab.files.candles import read_candles
from lab.files.orders import read_orders
from lab.files.samples import read_samples
from lab.files.sources import Source
from lab.replay.recording import find_recording
from protocol.errors import TickyardError
from tests.lab.files import test_candles, test_orders, test_samples
from tests.lab.replay.test_databento import encoded, write

PIECES = [
    *(bytes([code]) for code in b',;\t| "\n\r#.:-/+eE09TZ[]{}\0\xff'),
    *(
        word.encode()
        for word in ("nan", "inf", "1e999", "1e-999", "9" * 400, "٣", "²", "\u2028", "PM")
    ),
    *(word.encode() for word in ("0001-01-01", "9999-12-31", "29/02/68", "+99:00", "bid", "time")),
]


def mangled(content, draw):
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(draw.randint(1, 4)):
        at = draw.randrange(len(content) + 1)
        own = content[(start := draw.randrange(len(content) + 1)) : start + draw.randrange(40)]
        content[at : at + draw.choice([0, 0, 1, 3, 10, 500])] = draw.choice(
            [*PIECES, own, own, b""]
        )
    return bytes(content)


def recordings(folder):
    files = [write(folder / f, encoded(dbn.Schema.MBO), f) for f in ("dbn", "plain", "pretty")]
    return [path.read_bytes() for path in (*files, write_lobster(folder, 20, 1))]


READERS = {
    "prices": (lambda path: read_candles(Source(path)), lambda _: test_candles.FORMS.values()),
    "orders": (lambda path: list(read_orders(path)), lambda _: test_orders.FORMS.values()),
    "samples": (read_samples, lambda _: test_samples.FORMS.values()),
    "recordings": (lambda path: list(find_recording(path).messages()), recordings),
}


@pytest.mark.parametrize("kind", READERS)
def test_a_mangled_file_is_read_or_refused(tmp_path, kind):
    reader, forms = READERS[kind]
    draw, sound, read = random.Random(1), list(forms(tmp_path)), 0
    (folder := tmp_path / "alone").mkdir()
    for _ in range(600):
        (folder / "file").write_bytes(mangled(draw.choice(sound), draw))
        with suppress(TickyardError):
            read += bool(reader(folder / "file"))
    assert 10 < read < 590

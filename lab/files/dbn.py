"""Databento's binary records, as the CSV that its own library makes of them."""

import io
from collections.abc import Callable, Iterator
from itertools import chain

from protocol.reading.plugins import optional_library

_LIVE = {"MBOMsg": "mbo", "MBP1Msg": "mbp-1", "MBP10Msg": "mbp-10", "TradeMsg": "trades"}


def transcoded(chunks: Iterator[bytes], tell_schema: Callable[[str], None]) -> Iterator[bytes]:
    dbn, taken, schema = optional_library("databento_dbn", "reading DBN"), [], ""
    decoder, out = dbn.DBNDecoder(), io.BytesIO()
    try:
        while not schema and (chunk := next(chunks, b"")):
            taken.append(chunk)
            for item in decoder.write_and_decode(chunk):  # A live session names no schema.
                schema = schema or getattr(item, "schema", "") or _LIVE.get(type(item).__name__, "")
        tell_schema(schema := str(schema or "mbo"))
        form = (out, dbn.Encoding.CSV, dbn.Compression.NONE)
        transcoder = dbn.Transcoder(*form, pretty_ts=False, schema=dbn.Schema(schema))
        for chunk in chain(taken, chunks):
            transcoder.write(chunk)
            transcoder.flush()
            yield out.getvalue()
            out.truncate(out.seek(0))
    except BaseException as error:  # The library panics at a record of the wrong length.
        if type(error).__name__ not in ("DBNError", "PanicException"):
            raise
        raise EOFError(error) from None
    if transcoder.buffer():
        raise EOFError("it ends within a record")

"""Makes a user's text safe to show."""

import re

_CONTROLS = re.compile(
    # What a terminal would act on: control codes, and the marks that reverse or break a line.
    "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069"
    # Whatever else is no Char of XML 1.0 (section 2.2). UTF-8 cannot hold the surrogates either.
    "\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str, keep: str = "") -> str:
    """With control characters spelled out as in a Python string, except those in `keep`."""
    return _CONTROLS.sub(
        lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text
    )

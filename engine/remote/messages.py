"""What a gateway puts in the stream of requests. Replies come back in the journal."""

from collections.abc import Sequence
from typing import TypeAlias

from msgspec import Struct

from engine.port import Query
from protocol.api.risk import Question
from protocol.journal.commands import Command
from protocol.journal.notices import Notice


class Submit(Struct, array_like=True, tag=1):
    token: int
    commands: Sequence[Command]


class Ask(Struct, array_like=True, tag=2):
    token: int
    query: Query


class WhatIf(Struct, array_like=True, tag=3):
    token: int
    question: Question


class Announce(Struct, array_like=True, tag=4):
    token: int
    notice: Notice


Request: TypeAlias = Submit | Ask | WhatIf | Announce

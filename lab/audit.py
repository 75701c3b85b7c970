"""Checks a store against its data folder, and its commands, events, snapshot and hashes."""

from collections.abc import Callable

import msgspec

from engine.chronicle import Chronicle
from engine.core import recovery
from engine.core.engine import Engine
from engine.invariants import violations
from engine.modes import is_missing, new_engine
from engine.replica import Replica
from engine.statements import statement
from engine.store.layout import account_fields, decode_events, decode_steps
from engine.store.reader import Head
from engine.store.watermark import Watermark
from engine.supervision import MechanismFailed, blaming
from gateway.reports import addressed
from protocol.errors import Damaged, TickyardError
from protocol.journal.commands import Command
from protocol.journal.events import Event
from protocol.journal.history import Span
from protocol.journal.log import Log
from protocol.journal.prints import LENGTHS_US
from protocol.journal.state import State

# The other fields of a hash use the prices of the moment when it was written.
_EXACT: tuple[str, ...] = (
    "seq",
    "cash",
    "margin_reserved",
    "killed",
    "position:",
    "realised:",
    "closing:",
)
_EXACT += ("fees", "short", "locked:", "lot:")
_MOST_FINDINGS = 20


class Audit(msgspec.Struct):
    entries: int = 0
    commands: int = 0
    events: int = 0
    accounts: int = 0
    findings: list[str] = []
    notes: list[str] = []  # What could not be checked, through no fault of the store as it is.


async def audit(
    watermark: Watermark, witness: Callable[[list[Event]], None] = lambda _: None
) -> tuple[Audit, Engine]:
    """Also returns the engine that the events lead to. `witness` sees each entry's events."""
    reader, archive, result = watermark.reader, watermark.folder, Audit()
    try:
        await watermark.check()
    except Damaged as error:
        result.findings.append(f"{error}; see `tickyard repair`")
    head = await reader.head(with_accounts=True)
    result.notes = head.losses
    if not head.seq and not result.findings:
        raise TickyardError(f"Redis has nothing under {reader.keys.prefix}; is --partition right?")
    (start := Replica(reader)).restore_origin(archive / head.id)
    if start.seq:
        result.notes.append(f"A repair gave up the history before entry {start.seq + 1:,}.")
    replayed, chronicle = start.engine, start.chronicle
    rerun: Engine | None = _copy_of(replayed)
    seqs = {name: account.seq for name, account in replayed.context.accounts.items()}
    try:
        async for entry in reader.history(archive / head.id, head.seq, start.seq):
            steps, events = decode_steps(entry.commands), decode_events(entry.events)
            result.entries += 1
            result.commands += sum(len(commands) for _, commands in steps)
            result.events += len(events)
            if rerun is None and entry.seq == head.rules_since:
                rerun = _copy_of(replayed)
            if rerun is not None and (difference := _run_again(rerun, steps, events)):
                rerun = None
                if entry.seq < head.rules_since:
                    result.notes.append(
                        f"Entries {entry.seq:,} to {head.rules_since - 1:,} were made under an "
                        "earlier release's rules, so their commands were not run again."
                    )
                else:
                    result.findings.append(
                        f"entry {entry.seq}: {difference}, so later ones were not run again"
                    )
            for account, seq, _ in addressed(events):
                if seq != seqs.get(account, 0) + 1:
                    result.findings.append(
                        f"{account}: report {seq} follows {seqs.get(account, 0)}"
                    )
                seqs[account] = seq
            recovery.replay(replayed, events)
            chronicle.add(events)
            witness(events)
            if entry.seq == head.snapshot_seq:
                result.findings += _snapshot(head, replayed, chronicle)
    except TickyardError as error:
        result.findings.append(f"{error}; entries trimmed from Redis belong in {archive}")
    except (msgspec.DecodeError, LookupError, ValueError) as error:
        result.findings.append(f"the journal breaks down near entry {result.entries}: {error!r}")
    else:
        result.findings += violations(replayed) + _hashes(head, replayed)
    result.accounts = len(replayed.context.accounts)
    del result.findings[_MOST_FINDINGS:]
    return result, replayed


def _copy_of(engine: Engine) -> Engine:
    recovery.restore(copy := new_engine(), recovery.snapshot(engine))
    return copy


def _run_again(
    engine: Engine, steps: list[tuple[int, list[Command]]], events: list[Event]
) -> str | None:
    try:
        with blaming(engine.mechanisms):
            for now_us, commands in steps:
                for command in commands:
                    engine.apply(command, now_us)
    except MechanismFailed as failure:
        return str(failure).partition("\n")[0]
    if engine.take_events() == events:
        return None
    if any(map(is_missing, engine.mechanisms)):
        return "its mechanism cannot be loaded from here"
    return "its commands give other events than those recorded"


def _snapshot(head: Head, engine: Engine, chronicle: Chronicle) -> list[str]:
    stored, ours = msgspec.msgpack.decode(head.snapshot, type=State), recovery.snapshot(engine)
    found, kept = [], Chronicle(stored.history)
    if head.snapshot_seq < head.rules_since:
        # An earlier release wrote used IDs in another form, and gave no order a budget.
        recovery.restore(migrated := new_engine(), stored)
        stored = recovery.snapshot(migrated)
        ours.markets = [msgspec.structs.replace(each, budgets={}) for each in ours.markets]
    # A command that had no effect moves the clock and leaves no event.
    if msgspec.structs.replace(stored, now_us=ours.now_us, history=None) != ours:
        found.append(f"the snapshot is not the state after entry {head.snapshot_seq}")
    if _sessions(kept) != _sessions(chronicle):
        found.append("the snapshot's FIX sessions are not those of the journal")
    true = _logs(chronicle)
    for what, log in _logs(kept).items():
        # Either may have begun later than the other, and a first candle may then lack trades.
        rows = [[] if each is None else each.page(Span(10**6)) for each in (log, true.get(what))]
        first = max([each[0].key + (what[0] == "candles") for each in rows if each], default=0)
        stated, due = ([row for row in each if row.key >= first] for each in rows)
        if what[0] == "closed orders":
            whole = [{row.key for row in each if row.created_us} for each in (stated, due)]
            both = whole[0] & whole[1]
            stated, due = ([r for r in each if r.key in both] for each in (stated, due))
        if what[0] == "fills":
            # An order that is older than the history has no true serial.
            known = [
                {row.key for row in each if 0 < row.serial < row.key} for each in (stated, due)
            ]
            both = known[0] & known[1]
            stated, due = (
                [r if r.key in both else msgspec.structs.replace(r, serial=0) for r in each]
                for each in (stated, due)
            )
        if stated != due and rows[0]:
            found.append(f"the snapshot's {what[0]} of {what[1]} are not those of the journal")
    return found


def _sessions(chronicle: Chronicle) -> dict[str, object]:
    """Decoded, since a later release may have added fields to what a letter holds."""
    return {
        name: (msgspec.structs.replace(box.state(), letters=None), box.letters.page(Span(10**6)))
        for name, box in chronicle.mailboxes.of.items()
    }


def _logs(chronicle: Chronicle) -> dict[tuple[str, str], Log]:
    logs = {("fills", name): log for name, log in chronicle.fills.items()}
    logs |= {("closed orders", name): log for name, log in chronicle.closed.items()}
    for index, prints in chronicle.markets.items():
        logs["trades", f"market {index}"] = prints.trades
        logs |= {
            ("candles", f"{us // 10**6} s in market {index}"): prints.candles(us)
            for us in LENGTHS_US
        }
    return logs


def _hashes(head: Head, engine: Engine) -> list[str]:
    found = []
    for name, account in engine.context.accounts.items():
        ours, stored = account_fields(statement(account)), head.accounts.get(name, {})
        for field in sorted({*ours, *stored}):
            if field.startswith(_EXACT) and ours.get(field) != stored.get(field):
                found.append(
                    f"{name}: Redis has {field} {stored.get(field)}, "
                    f"but the journal gives {ours.get(field)}"
                )
    return found

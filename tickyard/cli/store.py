"""`tickyard audit` and `tickyard export`"""

from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar

import typer
import uvloop

from protocol.codec import JSON
from protocol.errors import TickyardError
from protocol.terms import DEFAULT_PARTITION
from tickyard._data_folder import DEFAULT_PARENT, locked
from tickyard.cli import access
from tickyard.cli import options as o

if TYPE_CHECKING:
    from engine.store.reader import Reader

T = TypeVar("T")


def _with_store(
    folder: Path | None,
    redis_url: str | None,
    partition: str,
    work: Callable[["Reader", Path], Awaitable[T]],
) -> T:
    """Uses the Redis given, or the folder's own: the running one, or else one started for this."""
    from engine.store.connection import connected
    from engine.store.embedded import embedded_redis, running_at
    from engine.store.layout import Keys
    from engine.store.reader import Reader

    found = (
        [folder] if folder else sorted(each.parent for each in DEFAULT_PARENT.glob("*/keys.json"))
    )
    if len(found) > 1:
        raise TickyardError(f"choose with --data-dir: {', '.join(map(str, found))}")
    chosen = found[0] if found else DEFAULT_PARENT
    if redis_url is None and not (chosen / "redis").is_dir():
        raise TickyardError(
            f"{chosen} holds no embedded Redis; give --redis-url, or another --data-dir"
        )

    async def main() -> T:
        async with AsyncExitStack() as stack:
            url = redis_url or await running_at(chosen / "redis") or ""
            if not url:
                lock = stack.enter_context(locked(chosen))
                url = await stack.enter_async_context(embedded_redis(chosen / "redis", (lock,)))
            redis = await stack.enter_async_context(connected(url))
            return await work(Reader(redis, Keys(partition)), chosen / "journal")

    return uvloop.run(main())


def audit(
    data_dir: access.DataDir = None,
    redis_url: o.OutsideRedis = None,
    partition: o.Partition = DEFAULT_PARTITION,
    json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Check a store, running or stopped: run its commands again, and compare all that it holds."""
    from lab.audit import audit as run_audit

    result, _ = _with_store(data_dir, redis_url, partition, run_audit)
    if json:
        print(JSON.encode(result).decode())
    else:
        print(
            f"Read {result.entries:,} entries: {result.commands:,} commands, "
            f"{result.events:,} events, {result.accounts:,} accounts."
        )
        print("\n".join(result.findings) or "The store is sound.")
    if result.findings:
        raise typer.Exit(1)


def export(
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("export"),
    format: Annotated[Literal["csv", "parquet"], typer.Option(help="The files' kind.")] = "csv",
    data_dir: access.DataDir = None,
    redis_url: o.OutsideRedis = None,
    partition: o.Partition = DEFAULT_PARTITION,
) -> None:
    """Write a store's orders, trades and positions as tables."""
    from lab.export import export as run_export

    written = _with_store(
        data_dir,
        redis_url,
        partition,
        lambda reader, archive: run_export(reader, archive, out, format),
    )
    for path, rows in written.items():
        print(f"{path}: {rows:,} rows")

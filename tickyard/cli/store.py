"""`tickyard audit`, `export` and `repair`"""

from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar

import typer
import uvloop

from protocol.api.codec import JSON
from protocol.errors import TickyardError
from protocol.reading.text import printable
from protocol.terms import DEFAULT_PARTITION
from tickyard.cli import access
from tickyard.cli import options as o
from tickyard.server.data_folder import DEFAULT_PARENT, find_stores, locked

if TYPE_CHECKING:
    from engine.store.watermark import Watermark

T = TypeVar("T")


def with_store(
    folder: Path | None,
    redis_url: str | None,
    partition: str,
    work: Callable[["Watermark"], Awaitable[T]],
    on_mended: Callable[[str], None] | None = None,
) -> T:
    """Uses the Redis given, or the folder's own: the running one, or else one started for this."""
    from engine.store.connection import READS, check_allowed, connected
    from engine.store.embedded import embedded_redis, running_at
    from tickyard.server.store import advising_repair, watermark_of

    found = [folder] if folder else find_stores()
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
                url = await stack.enter_async_context(
                    embedded_redis(chosen / "redis", (lock,), on_mended)
                )
            redis = await stack.enter_async_context(connected(url))
            watermark = watermark_of(redis, chosen, redis_url, partition)
            await check_allowed(redis, watermark.reader.keys.meta, READS)
            return await work(watermark)

    with advising_repair(chosen, redis_url, partition):
        return uvloop.run(main())


def audit(
    data_dir: access.DataDir = None,
    redis_url: o.OutsideRedis = None,
    partition: o.Partition = DEFAULT_PARTITION,
    json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Check a store, running or stopped: run its commands again, and compare all that it holds."""
    from lab.audit import audit as run_audit

    result, _ = with_store(data_dir, redis_url, partition, run_audit)
    if json:
        print(JSON.encode(result).decode())
    else:
        print(
            f"Read {result.entries:,} entries: {result.commands:,} commands, "
            f"{result.events:,} events, {result.accounts:,} accounts."
        )
        for line in [*result.notes, *(result.findings or ["The store is sound."])]:
            print(printable(line))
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

    written = with_store(
        data_dir,
        redis_url,
        partition,
        lambda watermark: run_export(watermark, out, format),
    )
    for path, rows in written.items():
        print(f"{path}: {rows:,} rows")


def repair(
    data_dir: access.DataDir = None,
    redis_url: o.OutsideRedis = None,
    partition: o.Partition = DEFAULT_PARTITION,
) -> None:
    """Rebuild a damaged store from what is left of it, and accept the loss of the rest."""
    from engine.repair import repair as run_repair

    done: list[str] = []
    done += with_store(data_dir, redis_url, partition, run_repair, done.append)
    print("\n".join([*done, "The store can be started."] if done else ["Nothing needs repair."]))

"""`tickyard debrief` and `explain`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

import typer
import uvloop

from lab.debrief.past import Past
from lab.debrief.story import moment
from lab.results import Results
from lab.results_folder import results_folder
from protocol.errors import TickyardError
from protocol.terms import DEFAULT_PARTITION
from tickyard.cli import access
from tickyard.cli import options as o
from tickyard.cli.running import seconds
from tickyard.cli.store import with_store
from tickyard.server.data_folder import DEFAULT_PARENT

if TYPE_CHECKING:
    from engine.store.watermark import Watermark

Account: TypeAlias = Annotated[str | None, typer.Option(help="The account to tell of.")]
OwnKey: TypeAlias = Annotated[
    str | None,
    typer.Option(help="Ask the exchange with this key, which tells nothing of other accounts."),
]
Url: TypeAlias = Annotated[str | None, typer.Option(help="The exchange, for --api-key.")]
_FOR_SIMULATED = "For a simulated order, run with --out FOLDER and give --report FOLDER"
_MOST_STORIES = 5
_BY_KEY = (
    "With an API key, the last trade stands in for the mid price. Counterparties, queues and races "
    "would reveal other accounts, so they need the operator, who has the store."
)


def debrief(
    context: typer.Context,
    account: Account = None,
    last: Annotated[
        str | None, typer.Option(help="Only this much of the end of its history, such as 10m.")
    ] = None,
    round_: Annotated[
        int | None, typer.Option("--round", min=1, help="Only this round of a room.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for the report and the data.")] = None,
    data_dir: access.DataDir = None,
    redis_url: o.OutsideRedis = None,
    partition: o.Partition = DEFAULT_PARTITION,
    api_key: OwnKey = None,
    url: Url = None,
    feed_url: o.FeedUrl = None,
) -> None:
    """Say why an account of a live exchange won or lost. The exchange may have stopped."""
    from lab.debrief.remote import own_past
    from lab.debrief.store import History
    from lab.report.page import PAGE_FILES, TABLE_FILES
    from lab.report.results import report_of
    from tickyard.cli.screen import show, show_lead

    last_us = None if last is None else round(1e6 * (seconds(last, "--last") or 0))
    folder = context.with_resource(results_folder(out, PAGE_FILES + TABLE_FILES)) if out else None

    async def read(watermark: "Watermark") -> Past:
        await (history := History(watermark)).open()
        if round_ is not None:
            name = account or history.only_trader()
            if not (past := await history.round(round_, [name])).homes:
                raise TickyardError(f"{name} was no account in round {round_}")
            return past
        since_us = 0 if last_us is None else await history.last_us() - last_us
        return await history.past(account or history.only_trader(), since_us)

    if round_ is not None and (last is not None or api_key is not None):
        raise TickyardError("--round takes no --last or --api-key. Players find theirs under Room")
    if _is_by_key(api_key, url, account):
        url = access.find_url(url, data_dir)
        past = uvloop.run(own_past(url, feed_url, api_key or "", last_us))
    else:
        past = with_store(data_dir, redis_url, partition, read)
    (name,) = (past.traders[each] for each in past.homes)
    if not (past.orders or past.fills or past.openings):
        raise TickyardError(f"{name} has not traded{f' in the last {last}' if last else ''}")
    results = Results.of_past(past)
    about = f"{name}, from {moment(past.start_us)} to {moment(past.end_us)}."
    caveat = _BY_KEY * (api_key is not None)
    show([about])
    show_lead(results)
    show(filter(None, [caveat]))
    if folder is not None:
        report_of(results, [name], f"tickyard debrief {name}", about, caveat).write(folder.staging)
        folder.publish()
        print(f"The report is {folder.path / 'report.html'}")


def explain(
    order: Annotated[str, typer.Argument(help="Its ID, or what Binance's API or FIX calls it.")],
    account: Account = None,
    report: Annotated[
        Path | None, typer.Option(help="For a simulated order: the folder that --out wrote.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="Its run in the report. [default: the first]")
    ] = None,
    mode: Annotated[
        str | None, typer.Option(help="Its mode, in the report of a comparison.")
    ] = None,
    data_dir: access.DataDir = None,
    redis_url: o.OutsideRedis = None,
    partition: o.Partition = DEFAULT_PARTITION,
    api_key: OwnKey = None,
    url: Url = None,
    feed_url: o.FeedUrl = None,
) -> None:
    """Tell one order's story, from a live exchange or from the report of a simulation."""
    from lab.debrief.remote import own_past
    from lab.debrief.store import History
    from lab.report.saved import read_order
    from tickyard.cli.screen import show

    async def read(watermark: "Watermark") -> list[str]:
        await (history := History(watermark)).open()
        if not (found := await history.named(order, account)):
            whose = f" of {account}" if account else ""
            raise TickyardError(f"the store has no order {order!r}{whose}. {_FOR_SIMULATED}")
        if len(owners := dict.fromkeys(each.account for each in found)) > 1:
            raise TickyardError(f"choose with --account: {', '.join(list(owners)[:30])}")
        id, *earlier = dict.fromkeys(each.id for each in reversed(found))
        if id != order:  # A later request may have given it that name.
            found = await history.named(id, found[0].account) or found
        latest = [each for each in found if each.id == id][-_MOST_STORIES:]
        others = ", ".join(earlier[:10])
        return [
            *_stories(await history.around(latest), id),
            *[f"Earlier orders had this ID too. Ask for them as: {others}"] * bool(earlier),
        ]

    if report is not None:
        if api_key is not None or url is not None:
            raise TickyardError("--report reads a folder, so it takes no --api-key or --url")
        results = Results.of(*read_order(report, order))
        show(results.explain(order, account, seed=seed, mode=mode).split("\n\n"))
    elif seed is not None or mode is not None:
        raise TickyardError("--seed and --mode choose a simulated run, so they need --report")
    elif _is_by_key(api_key, url, account):
        url = access.find_url(url, data_dir)
        past = uvloop.run(own_past(url, feed_url, api_key or "", None, order))
        show([*_stories(past, order), _BY_KEY])
    elif data_dir is None and redis_url is None and not any(DEFAULT_PARENT.glob("*/keys.json")):
        raise TickyardError(f"no exchange has run here; give its --data-dir. {_FOR_SIMULATED}")
    else:
        show(with_store(data_dir, redis_url, partition, read))


def _stories(past: Past, id: str) -> list[str]:
    past.orders = [order for order in past.orders if order.id == id][-_MOST_STORIES:]
    past.fills = [fill for fill in past.fills if fill.order.id == id]
    return Results.of_past(past).explain(id).split("\n\n")


def _is_by_key(api_key: str | None, url: str | None, account: str | None) -> bool:
    if api_key is None and url is not None:
        raise TickyardError(
            "--url needs an --api-key. The operator gives --data-dir or --redis-url"
        )
    if api_key is not None and account is not None:
        raise TickyardError("an API key reads its own account, so it takes no --account")
    return api_key is not None

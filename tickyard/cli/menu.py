"""The commands, grouped as `tickyard --help` shows them."""

import sys
from collections import Counter
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperGroup

from tickyard.cli import (
    bot,
    chaos,
    connect,
    debrief,
    init,
    match,
    replay,
    risk,
    services,
    sim,
    store,
    up,
)

_USAGE = 2  # The status with which Typer ends on any other mistake in the options.
_MENU: dict[str, list[tuple[Callable[..., None], str]]] = {
    "Start here": [
        (up.up, "Run an exchange, with its dashboard and a crowd of bots."),
        (init.init, "Write a scenario and a bot to start from."),
    ],
    "Trade with a live exchange": [
        (bot.bot, "Run a bot that is written with Tickyard's Strategy."),
        (connect.connect, "Print the settings for a Binance or FIX client."),
        (risk.app, "Ask what a large order would do to a market."),
    ],
    "Experiment in simulated time": [
        (sim.sim, "Run a scenario, or backtest a bot on recorded orders."),
        (sim.compare, "Run a scenario under each matching mode."),
        (sim.study, "Rerun a paper, and test each of its claims."),
    ],
    "Judge a bot": [
        (debrief.debrief, "Say why an account won or lost."),
        (debrief.explain, "Tell the story of one order."),
        (chaos.chaos, "Put your program, or the exchange, through crashes."),
    ],
    "Work with files of orders": [
        (match.match, "Match a CSV file of orders, and print the trades."),
        (replay.replay, "Replay LOBSTER or Databento data, and check the book."),
    ],
    "Run separate services": [
        (services.engine, "Run the matching engine alone."),
        (services.gateway, "Run an order gateway alone."),
        (services.feed, "Run a market-data feed alone."),
        (services.bots, "Run a scenario's bots alone."),
    ],
    "Look after stored data": [
        (store.audit, "Check a store by running its commands again."),
        (store.export, "Write its orders, trades and positions as tables."),
        (store.repair, "Rebuild a damaged store from what is left of it."),
    ],
}


class Menu(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, words = super().resolve_command(ctx, args)
        _refuse_repeats(command, ctx, words)
        return name, command, words

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for heading, entries in _MENU.items():
            with formatter.section(heading):
                formatter.write_dl([(_name(each).ljust(width), what) for each, what in entries])


def _refuse_repeats(command: Any, context: Any, words: list[str]) -> None:
    """Typer would keep the last value, and drop the others."""
    while words and words[0] in getattr(command, "commands", ()):
        command, words = command.commands[words[0]], words[1:]
    lenient = typer.Context(command, context, resilient_parsing=True)
    _, _, given = command.make_parser(lenient).parse_args(list(words))
    for option, times in Counter(given).items():
        if times > 1 and not option.multiple and (option.secondary_opts or not option.is_flag):
            name = " or ".join(option.opts + option.secondary_opts)
            print(f"error: {name} is given {times} times; give it once", file=sys.stderr)
            raise typer.Exit(_USAGE)


def add_commands(app: typer.Typer) -> None:
    for entries in _MENU.values():
        for command, _ in entries:
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=_name(command))
            else:
                app.command()(command)


def _name(command: Callable[..., None]) -> str:
    return "risk" if command is risk.app else command.__name__

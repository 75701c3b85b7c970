"""`tickyard chaos --run`"""

import re
import shutil
import sys
import tempfile
from contextlib import ExitStack
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import NamedTuple

import typer

from lab.results_folder import ResultsFolder, results_folder
from lab.verdict import words
from lab.verdict.judge import judge
from lab.verdict.page import FILES, write_out
from lab.verdict.run import Run, Trial, run_trial
from protocol.api.codec import JSON
from protocol.errors import TickyardError, unknown
from protocol.reading.text import printable
from protocol.scenario import Scenario
from protocol.settings.accounts import AccountSettings
from protocol.settings.faults import FAULTS, FaultSettings
from tickyard.cli.running import run_until_signal, seconds
from tickyard.scenarios.loading import find_scenario, load_scenario
from tickyard.server.data_folder import secrets_for

_EXCHANGE_FAILED, _BAD_INPUT, _FOUND, _UNTESTED = 1, 2, 3, 4
_PATIENCE_S = 10.0


class Wishes(NamedTuple):
    run: str
    scenario: str | None
    mode: str | None
    faults: list[str]
    duration: str | None
    patience: str | None
    position_limit: list[str]
    seed: int


def give_verdict(wishes: Wishes, again: str, json: bool, out: Path | None) -> None:
    folder = Path(tempfile.mkdtemp(prefix="tickyard-chaos-"))
    with ExitStack() as stack:
        try:
            trial = _trial(wishes, folder)
            results = stack.enter_context(results_folder(out, FILES)) if out else None
        except TickyardError as error:
            shutil.rmtree(folder)
            print("error:", printable(str(error), keep="\n\t"), file=sys.stderr)
            raise typer.Exit(_BAD_INPUT) from None
        _judge(trial, folder, again, json, results)


def _judge(
    trial: Trial, folder: Path, again: str, json: bool, results: ResultsFolder | None
) -> None:
    runs: list[Run] = []
    print(again, file=sys.stderr)

    async def main() -> None:
        runs.append(await run_trial(trial, folder, lambda line: print(line, file=sys.stderr)))

    run_until_signal(main)
    if not runs:
        shutil.rmtree(folder)
        print("The run was stopped, so there is no verdict.", file=sys.stderr)
        raise typer.Exit(130)
    verdict = judge(runs[0])
    text = "\n".join(map(printable, ["", *words.of_verdict(verdict)]))
    print(JSON.encode(verdict).decode() if json else text)
    if verdict.exchange_faults:
        print(f"The store and logs are in {folder}.", file=sys.stderr)
    else:
        shutil.rmtree(folder)
    if results is not None:
        write_out(runs[0], verdict, again, results.staging)
        results.publish()
        print(f"The timeline is in {results.path / 'report.html'}.", file=sys.stderr)
    if verdict.is_untested():
        raise typer.Exit(_UNTESTED)
    if not verdict.passed:
        print(f"To repeat it: {again}", file=sys.stderr)
        raise typer.Exit(_EXCHANGE_FAILED if verdict.exchange_faults else _FOUND)


def _trial(wishes: Wishes, folder: Path) -> Trial:
    if not wishes.run.strip():
        raise TickyardError('--run needs a command, as in --run "python bot.py"')
    path = find_scenario(wishes.scenario or "chaos", built_in=wishes.scenario is None)
    scenario = load_scenario(path, wishes.mode, {}, live=True)
    account, kept = _account(scenario), secrets_for(scenario, folder)
    lots = {market.symbol: market.lot for market in scenario.markets}
    opening = {held.symbol: held.qty * lots[held.symbol] for held in account.positions}
    faults, impossible = _faults(wishes.faults, scenario)
    return Trial(
        command=wishes.run,
        exchange=[
            str(path),
            f"--set=seed={wishes.seed}",
            *["--mode", str(wishes.mode)] * bool(wishes.mode),
        ],
        seed=wishes.seed,
        account=account.name,
        api_key=kept.api_keys[account.name],
        api_secret=kept.api_secrets[account.name],
        admin_token=kept.admin_token,
        faults=faults,
        duration_s=seconds(wishes.duration),
        patience_s=seconds(wishes.patience, "--patience") or _PATIENCE_S,
        lots=lots,
        opening=opening,
        position_limits=_limits(wishes.position_limit, list(lots), opening),
        impossible=impossible,
        comp_ids=(account.comp_id(), scenario.fix.comp_id),
    )


def _account(scenario: Scenario) -> AccountSettings:
    if not scenario.accounts:
        raise TickyardError(
            "the program trades as the first [[account]], and the scenario has none"
        )
    first = scenario.accounts[0]
    if any(seat.account == first.name for seat in scenario.seats()):
        raise TickyardError(f"the program trades as {first.name}, so no [[bot]] may do so too")
    for account in scenario.every_account():
        if account.faults:
            raise TickyardError(
                f"the scenario gives {account.name!r} faults, but a run inflicts one at a time; "
                "leave them out, and choose with --faults"
            )
    return first


def _faults(given: list[str], scenario: Scenario) -> tuple[list[str], dict[str, str]]:
    """Those to inflict, and those that this scenario does not allow."""
    names = [
        name.lower().replace("-", "_") for text in given for name in re.findall(r"[^,\s]+", text)
    ]
    if given and not names:
        raise TickyardError(f"--faults names none; known: {', '.join(FAULTS)}")
    for name in names:
        if name not in (*FAULTS, "all"):
            raise TickyardError("--faults: " + unknown("fault", name, FAULTS, list_all=True))
    impossible = {}
    chosen = [kind for kind in FAULTS if kind in names or "all" in names or not names]
    for kind in chosen:
        try:
            scenario.check_fault(FaultSettings(kind=kind))
        except ValueError as error:
            if kind in names:
                raise TickyardError(f"--faults: {error}") from None
            impossible[str(kind)] = str(error)
    return [kind for kind in chosen if kind not in impossible], impossible


def _limits(
    given: list[str], symbols: list[str], opening: dict[str, Decimal]
) -> dict[str, Decimal]:
    limits: dict[str, Decimal] = {}
    chosen: dict[str, Decimal] = {}
    for text in sorted(given, key=lambda text: "=" in text):
        symbol, _, number = (part.strip() for part in text.rpartition("="))
        if symbol and symbol not in symbols:
            raise TickyardError("--position-limit: " + unknown("symbol", symbol, symbols))
        try:
            limit = Decimal(number)
            if not 0 <= limit < 10**18 or limit != round(limit, 9):
                raise InvalidOperation
        except InvalidOperation:
            raise TickyardError(
                f"--position-limit takes a quantity like 50 or {symbols[0]}=0.5, not {text[:40]!r}"
            ) from None
        if chosen.setdefault(symbol, limit) != limit:
            raise TickyardError(f"--position-limit gives {symbol or 'every symbol'} two limits")
        limits |= dict.fromkeys([symbol] if symbol else symbols, limit)
    for symbol, units in opening.items():
        if abs(units) > limits.get(symbol, abs(units)):
            raise TickyardError(
                f"--position-limit: the account opens with {units.normalize():f} of {symbol}, "
                f"which is over the limit already; give one for each, as in {symbol}=QTY"
            )
    return limits

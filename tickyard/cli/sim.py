"""`tickyard sim`, `compare` and `study`"""

import re
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from types import FrameType
from typing import Annotated, Literal, TypeAlias
from zlib import crc32

import typer

from lab.experiment import rows_of
from lab.inputs import recording
from lab.report.page import PAGE_FILES, TABLE_FILES
from lab.results_folder import results_folder
from lab.studies import STUDIES
from lab.sweep import Sweeper
from protocol.errors import TickyardError
from protocol.reading.text import printable
from tickyard._experiment import MODES, Experiment
from tickyard.cli import access
from tickyard.cli import options as o
from tickyard.scenarios.loading import find_scenario, load_scenario
from tickyard.server.data_folder import DEFAULT_PARENT

_SHOWN_FAILURES = 3
_INTERRUPT_AGAIN_S = 0.2
STUDY_FILES = (*PAGE_FILES, "runs.csv", "table_1.csv", "min_drop.csv")
Bot: TypeAlias = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE.py", help="Your bot, or a folder of them. It can be repeated."),
]
Symbol: TypeAlias = Annotated[
    str | None, typer.Option(help="Start your bot in this market alone. [default: in every one]")
]
Seed: TypeAlias = Annotated[int | None, typer.Option(min=0, help="Of the first run. [default: 1]")]
Runs: TypeAlias = Annotated[int, typer.Option(min=1, help="How many seeds to run.")]
Out: TypeAlias = Annotated[Path | None, typer.Option(help="A folder for the report and the data.")]
Span: TypeAlias = Annotated[str | None, typer.Option(help="Simulated time for a run, such as 30s.")]
Workers: TypeAlias = Annotated[int | None, typer.Option(min=1, help="[default: one for each core]")]
LatencyCost: TypeAlias = Annotated[
    bool | None,
    typer.Option(help="Run your bot again with its links at zero. [default: with one --bot]"),
]
Round: TypeAlias = Annotated[
    int | None, typer.Option("--round", min=1, help="Which round to play, if the scenario has any.")
]
Scheduler: TypeAlias = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Send the runs to this Dask cluster.")
]


def sim(
    scenario: o.ScenarioName = o.DEFAULT_SCENARIO,
    bot: Bot = None,
    symbol: Symbol = None,
    venue: access.Venue = None,
    mode: o.Mode = None,
    setting: o.Changes = None,
    duration: Span = None,
    seed: Seed = None,
    runs: Runs = 1,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    latency_cost: LatencyCost = None,
    round_: Round = None,
) -> None:
    """Run a scenario in simulated time."""
    experiment = Experiment(
        scenario, bot, o.pairs("--set", setting), duration, seed, runs, symbol, venue
    )
    experiment.latency_cost, experiment.round = latency_cost, round_
    _carry_out(experiment, "sim", [mode], None, out, Sweeper(workers, scheduler))


def compare(
    scenario: o.ScenarioName = "sniping",
    bot: Bot = None,
    symbol: Symbol = None,
    venue: access.Venue = None,
    modes: Annotated[str, typer.Option(help="The modes, with commas between.")] = ",".join(MODES),
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH=A,B,...", help="Also try each of these values of a setting."),
    ] = None,
    setting: o.Changes = None,
    duration: Span = None,
    seed: Seed = None,
    runs: Annotated[int | None, typer.Option(min=1, help="How many seeds. [default: 20]")] = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    latency_cost: LatencyCost = None,
    round_: Round = None,
    measure: Annotated[
        str | None,
        typer.Option(help="Ranks a sweep or several bots: drawdown, spread, sniper.profit..."),
    ] = None,
    best: Annotated[
        Literal["highest", "lowest"] | None, typer.Option(help="Which end of the measure is good.")
    ] = None,
) -> None:
    """Run a scenario under each mode, on the same random numbers."""
    names = [each.partition("=")[0].strip() for each in sweep or ()]
    if len(set(names)) < len(names):
        raise TickyardError("--sweep names a setting twice; give all of its values at once")
    swept = {name: _listed(values) for name, values in o.pairs("--sweep", sweep).items()}
    experiment = Experiment(
        scenario, bot, o.pairs("--set", setting), duration, seed, runs, symbol, venue
    )
    experiment.latency_cost, experiment.measure, experiment.best = latency_cost, measure, best
    experiment.round = round_
    _carry_out(experiment, "compare", _listed(modes), swept, out, Sweeper(workers, scheduler))


def study(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(STUDIES)}.")],
    full: Annotated[
        bool, typer.Option("--full", help="With all the runs that the manual reports.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, max=2**62, help="Of the first run.")] = 1,
    out: Annotated[Path | None, typer.Option(help="[default: reports/NAME]")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Rerun a paper, and test each of its claims."""
    from lab.studies.setup import Setup, conduct

    out = out or Path("reports", name)
    sweeper = Sweeper(workers, scheduler)
    with results_folder(out, STUDY_FILES) as folder, _resumable(sweeper, out / "progress.sqlite"):
        setup = Setup(
            lambda scenario, changes: load_scenario(find_scenario(scenario, True), None, changes),
            sweeper,
            full,
            seed,
        )
        report = conduct(name, setup)
        report.write(folder.staging)
        folder.publish()
    indent = "\n" + " " * 16
    for claim in report.claims:
        print(f"{'FAILS' if claim.verdict == 'fails' else claim.verdict}  {claim.name}")
        print(f"         paper: {claim.paper}")
        print("      measured:", indent.join(claim.measured.splitlines()))
    if report.questions:
        print("\nFurther questions, which the paper does not ask:")
    for question in report.questions:
        print(f"{question.answer}  {question.name}")
        print("      measured:", indent.join(question.measured.splitlines()))
    print(f"\n{report.score()}. The report is {out / 'report.html'}")


def _carry_out(
    experiment: Experiment,
    command: str,
    modes: Sequence[str | None],
    sweep: dict[str, list[str]] | None,
    out: Path | None,
    sweeper: Sweeper,
) -> None:
    name = Path(str(experiment.scenario)).stem
    experiment.has_detail = out is not None
    many = experiment.runs != 1 or sweep is not None
    # One for each request, so that a sweep which ends does not delete another's progress.
    request = crc32(ascii([replace(experiment, runs=None), modes, sweep]).encode())
    checkpoint = DEFAULT_PARENT / f"{command}-{name}-{request:08x}.sqlite"
    checkpoint = out / "progress.sqlite" if out else checkpoint
    claim = results_folder(out, PAGE_FILES + TABLE_FILES) if out else nullcontext()
    with claim as folder, _resumable(sweeper, checkpoint if many or out else None):
        results = experiment.run(sweeper, modes, sweep)
        from lab.report.results import grids, report_of
        from tickyard.cli.screen import show, show_lead

        report = None
        if folder and (results.runs or not folder.has_results):
            heading = (f"tickyard {command} {name}", experiment.description, experiment.caveat)
            report_of(results, results.bots, *heading).write(folder.staging)
            folder.publish()
            report = folder.path / "report.html"
    seeds = experiment.seeds
    if results.runs:
        about = f"seeds {seeds[0]} to {seeds[-1]}, with 95% intervals" if seeds[1:] else None
        print(f"{name}, {about or f'seed {seeds[0]}'}\n")
        show_lead(results)
        show(grids(results))
        for notice in experiment.notices:
            o.notice(notice)
    if results.latency_cost and not seeds[1:]:
        print("One seed has no interval. For the cost of latency with one, give --runs 20.")
    if experiment.caveat:
        print(experiment.caveat)
    if report is not None:
        print(f"The report is {report}")
    if failures := rows_of(results.failures):
        for number, failure in enumerate(failures):
            labels = [f"{k} = {v}" for k, v in failure.items() if k not in ("seed", "message")]
            told = (
                failure["message"]
                if number < _SHOWN_FAILURES
                else failure["message"].split("\n")[0]
            )
            print(printable(": ".join([*labels, told]), keep="\n\t"), file=sys.stderr)
        done = len(set(zip(*list(results.runs.values())[: len(failures[0]) - 1], strict=True)))
        raise TickyardError(f"{len(failures)} of {len(failures) + done} runs failed")


@contextmanager
def _resumable(sweeper: Sweeper, checkpoint: Path | None) -> Iterator[None]:
    sweeper.checkpoint, sweeper.progress = checkpoint, True
    try:
        with _interruptible(), recording() if checkpoint else nullcontext():
            yield
    except KeyboardInterrupt:
        advice = " The same command goes on from here." if checkpoint else ""
        print(f"Interrupted.{advice}", file=sys.stderr)
        raise typer.Exit(130) from None
    sweeper.finish()


@contextmanager
def _interruptible() -> Iterator[None]:
    """A finaliser or a bot's bare `except` can swallow Ctrl-C, so it is repeated until it takes."""

    def interrupt(number: int, frame: FrameType | None) -> None:
        signal.setitimer(signal.ITIMER_REAL, _INTERRUPT_AGAIN_S)
        # A repeat must not break into the clean-up that the first has begun.
        if number == signal.SIGINT or sys.exception() is None:
            raise KeyboardInterrupt

    before = {n: signal.signal(n, interrupt) for n in (signal.SIGINT, signal.SIGALRM)}
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in before.items():
            signal.signal(number, handler)


def _listed(text: str) -> list[str]:
    """A comma within brackets, as in normal(5ms, 1ms), parts nothing."""
    values, depth = [""], 0
    for piece in re.split(r"([][(){},])", text):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == "," and not depth:
            values.append("")
        else:
            values[-1] += piece
    return [value.strip() for value in values]

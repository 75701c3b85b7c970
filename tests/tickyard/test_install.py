import asyncio
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from protocol import WHY_UNCOMPILED
from tests.live import ONE_MARKET, eventually, order, tickyard
from tools.relocate import rewritten

ROOT = Path(__file__).parents[2]
PACKAGES = ("protocol", "engine", "gateway", "feed", "clients", "lab", "tickyard")
BUILT_FROM = (
    "pyproject.toml",
    "setup.py",
    "MANIFEST.in",
    "README.md",
    "LICENSE",
    "pytest_tickyard.py",
)
SAYS_HOW = "import {} as module; print(module.__file__)"


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)


@pytest.fixture
def compiled():
    if WHY_UNCOMPILED:
        pytest.skip(f"the core is not compiled: {WHY_UNCOMPILED}")


def copy_packages(to, *leaving_out):
    for name in (*PACKAGES, "dashboard", "tools"):
        shutil.copytree(ROOT / name, to / name, ignore=shutil.ignore_patterns(*leaving_out))


@pytest.mark.usefixtures("compiled")
def test_the_version_says_which_core_runs():
    assert "(compiled core)" in tickyard("--version").stdout
    assert (
        "uncompiled" in tickyard("--version", env=os.environ | {"TICKYARD_UNCOMPILED": "1"}).stdout
    )


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize(
    "edited", ["engine/core/mechanisms/cda.py", "feed/mirror.py", "protocol/journal/events.py"]
)
def test_an_edit_retires_the_binary_whichever_module_is_imported_first(tmp_path, edited):
    def suffixes():
        names = "engine.core.mechanisms.cda protocol.network.links gateway.venues feed.sip "
        names += "clients.driver lab.sim.books"
        codes = map(SAYS_HOW.format, names.split())
        return {run(sys.executable, "-c", code, cwd=tmp_path).stdout[-4:] for code in codes}

    copy_packages(tmp_path)
    assert suffixes() == {".so\n"}
    with (tmp_path / edited).open("a") as source:
        source.write("# An edit.\n")
    assert suffixes() == {".py\n"}


@pytest.mark.parametrize("name", ["engine.py", "feed.py"])
def test_a_file_that_hides_one_of_ours_is_named(tmp_path, name):
    (tmp_path / name).write_text("")
    (tmp_path / "bot.py").write_text("import tickyard\n")
    for done in (
        run(sys.executable, "bot.py", cwd=tmp_path),
        tickyard("bot", "bot.py", cwd=tmp_path),
    ):
        assert f"{tmp_path / name} has the name of" in done.stderr
        assert f"pip install {ROOT}" in done.stderr


def test_the_build_rewrites_imports_and_nothing_else():
    source = '"""\nfrom feed import x\n"""\nimport feeds\nif x:\n    from feed.a import (\n b)'
    assert rewritten(source, "") == source.replace("from feed.a", "from tickyard._internal.feed.a")
    assert rewritten("import lab  # noqa", "") == "from tickyard._internal import lab  # noqa"
    with pytest.raises(ValueError, match=r"f\.py, line 1"):
        rewritten("import engine.core", "f.py")


# A user's project, with an `engine` and a `feed` of its own.
PROJECT = {
    "engine/__init__.py": "",
    "engine/core.py": "SIZE = 3",
    "feed.py": "PRICE = 9",
    "bot.py": """
import feed
from engine.core import SIZE
from tickyard import Strategy

class Mine(Strategy):
    def on_start(self):
        self.after("200ms", lambda: self.buy(SIZE) and self.buy(1, feed.PRICE))
""",
    "engine/rules.py": """
import feed
from tickyard import Dealer, Refused

class Fussy(Dealer):
    def check(self, order):
        if order.qty == feed.PRICE:
            raise Refused("fussy", "not that many")
        assert order.qty != 13
""",
    "test_mine.py": """
import feed, httpx

def test_it(tickyard_exchange):
    health = httpx.get(tickyard_exchange.url + "/healthz", trust_env=False).json()
    assert health["ok"] and feed.PRICE
""",
    "s.toml": ONE_MARKET + 'mode = "engine.rules:Fussy"\n[[bot]]\nstrategy = "bot.py"',
}
BRIEF_STUDY = """
import pathlib
from tickyard._internal.lab.studies.setup import Setup, conduct
from tickyard._internal.lab.sweep import Sweeper
from tickyard.scenarios.loading import find_scenario, load_scenario

load = lambda name, changes: load_scenario(find_scenario(name), None, changes)
report = conduct("circuit-breaker", Setup(load, Sweeper(workers=1), most_runs=2))
(folder := pathlib.Path("study")).mkdir()
report.write(folder)
"""


def install(folder, route):
    """Into a new environment. Only the wheel's has nothing of ours to borrow libraries from."""
    source, python = folder / "source", folder / "venv/bin/python"
    copy_packages(source, "*.so", "*.stamp", "__pycache__")
    for name in BUILT_FROM:
        shutil.copy(ROOT / name, source)
    run(sys.executable, "-m", "venv", "--without-pip", folder / "venv", check=True)
    pip = [sys.executable, "-m", "pip", "--python", python]
    # Optimising takes most of a build's time, and is not what this is about.
    env = os.environ | ({"MYPYC_OPT_LEVEL": "0"} if route == "wheel" else {"CC": "/no/cc"})
    (packages,) = folder.glob("venv/lib/*/site-packages")
    if route == "wheel":
        run(*pip, "wheel", "--no-deps", "-w", folder, source, env=env, check=True)
        targets = [*folder.glob("*.whl")]
    elif route == "git":
        who = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for step in (["init"], ["add", "."], [*who, "commit", "-m", "All"]):
            run("git", *step, cwd=source, check=True)
        targets = [f"git+{source.as_uri()}"]
    else:
        targets, env = [source], env | {"TICKYARD_UNCOMPILED": "1"}
    more = ["pytest"] if route == "wheel" else ["--no-deps"]
    done = run(*pip, "install", "--no-compile", *targets, *more, env=env)
    assert done.returncode == 0, done.stderr
    if route != "wheel":
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    shutil.rmtree(source)
    (record,) = packages.glob("tickyard-*.dist-info/RECORD")
    tops = {re.split("[/,]", line)[0] for line in record.read_text().splitlines()}
    assert tops - {"..", record.parent.name} == {"tickyard", "pytest_tickyard.py"}
    for name, text in PROJECT.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return python.with_name("tickyard")


@pytest.mark.usefixtures("compiled")
@pytest.mark.installs
@pytest.mark.timeout(900)
@pytest.mark.parametrize("route", ["wheel", "git", "folder"])
async def test_it_runs_when_installed_elsewhere(tmp_path, up, route):
    command = install(tmp_path, route)

    async def call(*words, program=command):
        done = await asyncio.to_thread(run, program, *words, cwd=tmp_path)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    assert ("(compiled core)" in await call("--version")) == (route == "wheel")
    live = await up("s.toml", command=command)
    assert ("notice: the core runs uncompiled" in live.greeting) == (route != "wheel")
    assert "uPlot" in (await live.call("GET", "/dashboard/vendor/uPlot.esm.js")).text
    refused = await live.call("POST", "/v1/orders", json=order("a", "buy", 9))
    assert refused.json()["code"] == "fussy"
    await eventually(lambda: has_bought(live))
    if route != "wheel":
        return

    assert "bought 3 ACME" in await call("bot", "bot.py", "--duration", "2s")
    await (await live.trader()).send(order("b", "buy", 13))
    assert "the mechanism failed at rules.py, line 9" in await live.finish()
    brief = ["--runs", 2, "--duration", "1s", "--workers", 2, "--out", "out"]
    assert "bot profit" in await call("compare", "--bot", "bot.py", *brief)
    assert "data:image" in (tmp_path / "out/report.html").read_text()
    await call("-c", BRIEF_STUDY, program=command.with_name("python"))
    assert "1 passed" in await call(
        "-m", "pytest", "test_mine.py", program=command.with_name("python")
    )
    await call("init", "fresh")


async def has_bought(live):
    return (await live.get("/v1/markets"))[0]["volume"] == 3

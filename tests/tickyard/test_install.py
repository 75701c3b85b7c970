import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from protocol import WHY_UNCOMPILED
from tests.live import order, tickyard

ROOT = Path(__file__).parents[2]
PACKAGES = ("protocol", "engine", "gateway", "feed", "clients", "lab", "tickyard")
SAYS_HOW = "import {} as module; print(module.__file__)"


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)


@pytest.fixture
def compiled():
    if WHY_UNCOMPILED:
        pytest.skip(f"the core is not compiled: {WHY_UNCOMPILED}")


def copy_packages(to, *leaving_out):
    for name in PACKAGES:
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


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("route", ["wheel", "git without a compiler"])
async def test_it_runs_when_installed_elsewhere(tmp_path, up, route):
    source, python = tmp_path / "source", tmp_path / "venv/bin/python"
    copy_packages(source, "*.so", "*.stamp", "__pycache__")
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE", "pytest_tickyard.py"):
        shutil.copy(ROOT / name, source)
    run(sys.executable, "-m", "venv", tmp_path / "venv", check=True)
    # Optimising takes most of a build's time, and is not what this is about.
    env = os.environ | ({"MYPYC_OPT_LEVEL": "0"} if route == "wheel" else {"CC": "/no/cc"})
    if route == "wheel":
        run(python, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, source, env=env, check=True)
        (target,) = tmp_path.glob("*.whl")
    else:
        who = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for step in (["init"], ["add", "."], [*who, "commit", "-m", "All"]):
            run("git", *step, cwd=source, check=True)
        target = f"git+{source.as_uri()}"
    run(python, "-m", "pip", "install", target, env=env, check=True)
    shutil.rmtree(source)
    command = python.with_name("tickyard")
    assert ("(compiled core)" in run(command, "--version").stdout) == (route == "wheel")
    (page,) = (tmp_path / "venv").glob("lib/*/site-packages/feed/dashboard/vendor/uPlot.esm.js")
    assert page.stat().st_size
    assert run(command, "init", cwd=tmp_path).returncode == 0
    scenario = tmp_path / "scenario.toml"
    scenario.write_text(scenario.read_text().replace('# api_key = "..."', 'api_key = "alice-key"'))
    live = await up("scenario.toml", command=command)
    assert ("notice: the core runs uncompiled" in live.greeting) == (route != "wheel")
    assert (await (await live.trader()).ask(order("a", "buy", 1, "9")))["type"] == "accepted"
    assert (await (await live.watcher("trades")).next())["type"] == "trade"

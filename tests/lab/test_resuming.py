"""A sweep goes on only from results of the same code and inputs."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import LocalCluster

from lab.sweep import Job, Sweeper
from protocol.binary import ROOT
from protocol.errors import TickyardError
from tests.live import tickyard

BOT = """
import glob, importlib, tickyard
{}

class B(tickyard.Strategy):
    def on_start(self):
        self.measure("version", {})
"""
# The command line, with Ctrl-C pressed as the second result is saved.
INTERRUPTED = """
import signal
from lab.checkpoint import Checkpoint
from tickyard.cli import main

def add_result(self, key, result, add=Checkpoint.add_result):
    add(self, key, result)
    if len(self.results()) == 2:
        signal.raise_signal(signal.SIGINT)

Checkpoint.add_result = add_result
main()
"""


def sim(folder, workers=1, program="from tickyard.cli import main; main()"):
    words = f"sim empty --bot b.py --runs 4 --duration 1s --no-latency-cost --workers {workers}"
    command = [sys.executable, "-Bc", program, *words.split()]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def interrupt(folder, workers=1):
    done = sim(folder, workers, INTERRUPTED)
    assert done.returncode == 130, done.stderr


def version(done):
    (line,) = [line for line in done.stdout.splitlines() if line.startswith("b version")]
    return float(line.split()[2])


@pytest.mark.parametrize(
    ("top", "reading", "file", "workers"),
    [
        ("import tuning", "tuning.N", "tuning.py", 1),
        ("", "importlib.import_module('tuning').N", "tuning.py", 2),
        ("N = int(open('n.txt').read()[4:])", "N", "n.txt", 1),
        ("", "int(open('n.txt').read()[4:])", "n.txt", 2),
    ],
    ids=["imported", "imported late", "read at once", "read late"],
)
def test_an_edit_to_what_a_bot_reads_starts_the_runs_afresh(tmp_path, top, reading, file, workers):
    (tmp_path / "b.py").write_text(BOT.format(top, reading))
    (tmp_path / file).write_text("N = 1")
    interrupt(tmp_path, workers)
    (tmp_path / file).write_text("N = 9")
    done = sim(tmp_path, workers)
    assert (version(done), f"{file} has changed" in done.stderr) == (9, True)


def test_so_does_a_new_file_in_a_folder_that_it_lists(tmp_path):
    (tmp_path / "b.py").write_text(BOT.format("", "len(glob.glob('days/*'))"))
    (tmp_path / "days").mkdir()
    interrupt(tmp_path)
    (tmp_path / "days/monday").touch()
    assert version(sim(tmp_path)) == 1


def test_so_does_another_tickyard(tmp_path):
    for name in ("protocol", "engine", "gateway", "feed", "clients", "lab", "tickyard"):
        shutil.copytree(ROOT / name, tmp_path / "code" / name, symlinks=True)
    (tmp_path / "code/b.py").write_text(BOT.format("", 1))
    interrupt(tmp_path / "code")
    with (tmp_path / "code/clients/strategy.py").open("a") as source:
        source.write("# Mended.\n")
    assert "strategy.py has changed" in sim(tmp_path / "code").stderr


@pytest.mark.parametrize("workers", [1, 2])
def test_a_log_that_the_bot_writes_and_a_file_saved_unchanged_do_not(tmp_path, workers):
    text = BOT.format("import tuning", "open('log', 'a').write('x') * tuning.N")
    (tmp_path / "b.py").write_text(text)
    (tmp_path / "tuning.py").write_text("N = 3")
    interrupt(tmp_path, workers)
    (tmp_path / "tuning.py").write_text("N = 3")
    done = sim(tmp_path, workers)
    assert (version(done), "Resuming: 2 of 4" in done.stderr) == (3, True)


def test_another_sweep_of_the_scenario_leaves_the_progress_alone(tmp_path):
    (tmp_path / "b.py").write_text(BOT.format("", 1))
    interrupt(tmp_path)
    other = tickyard("sim", "empty", "--bot", "sniper", "--runs", 2, "--workers", 1, cwd=tmp_path)
    assert (other.returncode, "Resuming: 2 of 4" in sim(tmp_path).stderr) == (0, True)


def read(path, _):
    return Path(path).read_text()


def test_code_that_is_edited_during_a_sweep_is_not_mixed(tmp_path):
    sweeper, module = Sweeper(1, checkpoint=tmp_path / "saved"), tmp_path / "m.py"
    module.write_text("old")
    assert sweeper.run([Job(read, (str(module), 1))]) == ["old"]
    module.write_text("newer")
    with pytest.raises(TickyardError, match=r"m\.py was edited"):
        sweeper.run([Job(read, (str(module), 2))])


def test_a_cluster_is_asked_whether_its_files_have_changed(tmp_path):
    def sweep():
        sweeper = Sweeper(None, cluster.scheduler_address, tmp_path / "saved")
        return sweeper.run([Job(read, (str(tmp_path / "data"), n)) for n in range(2)])

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        for text in ("old", "newer"):
            (tmp_path / "data").write_text(text)
            assert sweep() == [text, text]

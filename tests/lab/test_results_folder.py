"""We replace only what we wrote, and a folder of results holds one run's."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from lab.results_folder import MANIFEST, results_folder
from protocol.errors import TickyardError
from tests.live import tickyard

SIM = ("sim", "sniping", "--duration", "1s")


def write(path, source=None, **files):
    with results_folder(path, files) as folder:
        for name, text in files.items():
            (folder.staging / name).write_text(text)
        folder.publish(source)


def held(path):
    return {file.name: file.read_text() for file in path.iterdir() if file.name != MANIFEST}


def test_a_run_takes_the_place_of_the_last_and_leaves_other_files_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    write(tmp_path, a="1", b="1")
    write(tmp_path, b="2", c="2")
    assert held(tmp_path) == {"notes": "mine", "b": "2", "c": "2"}


def test_another_form_of_the_same_results_stays_until_they_change(tmp_path):
    write(tmp_path, "store/7", csv="7")
    write(tmp_path, "store/7", parquet="7")
    assert held(tmp_path) == {"csv": "7", "parquet": "7"}
    write(tmp_path, "store/8", parquet="8")
    assert held(tmp_path) == {"parquet": "8"}


@pytest.mark.parametrize(
    ("name", "words"),
    [("a", "a has been changed since"), ("b", "b has been changed"), ("c", "no record of writing")],
)
def test_a_users_file_is_neither_replaced_nor_deleted(tmp_path, name, words):
    write(tmp_path, a="1", b="1")
    (tmp_path / name).write_text("mine")
    with pytest.raises(TickyardError, match=words), results_folder(tmp_path, ["b", "c"]):
        pytest.fail("the work began")
    assert held(tmp_path) == {"a": "1", "b": "1", name: "mine"}


def test_nor_is_one_that_is_saved_during_the_run(tmp_path):
    with results_folder(tmp_path, ["a"]) as folder:
        (folder.staging / "a").write_text("1")
        (tmp_path / "a").write_text("mine")
        with pytest.raises(TickyardError, match="no record of writing"):
            folder.publish()
    assert held(tmp_path) == {"a": "mine"}


def test_a_link_is_the_users_even_if_it_leads_nowhere(tmp_path):
    (tmp_path / "a").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(TickyardError, match="a is in the way"):
        write(tmp_path, a="1")


def test_a_run_that_fails_leaves_everything_as_it_was(tmp_path):
    write(tmp_path, a="1")
    for path in (tmp_path, tmp_path / "new/deeper"):
        with pytest.raises(KeyboardInterrupt), results_folder(path, ["a"]) as folder:  # noqa: PT012
            (folder.staging / "a").write_text("half")
            raise KeyboardInterrupt
    assert held(tmp_path) == {"a": "1"}


def test_the_files_of_a_run_that_died_while_publishing_are_still_ours(tmp_path, monkeypatch):
    def rename_once(source, target):
        monkeypatch.setattr(Path, "rename", lambda *_: 1 / 0)
        source.replace(target)

    write(tmp_path, a="1", b="1")
    monkeypatch.setattr(Path, "rename", rename_once)
    with pytest.raises(ZeroDivisionError):
        write(tmp_path, a="2", b="2")
    monkeypatch.undo()
    assert list(held(tmp_path).values()) == ["2"]
    write(tmp_path, c="3")
    assert held(tmp_path) == {"c": "3"}


def test_two_runs_cannot_share_a_folder(tmp_path):
    with results_folder(tmp_path, ["a"]), pytest.raises(TickyardError, match="another run"):
        write(tmp_path, b="1")


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ((*SIM, "--out", "."), "orders.csv"),
        (("compare", "--out", "."), "report.html"),
        (("study", "sniping"), "reports/sniping/runs.csv"),
        (("debrief", "--out", "."), "fills.csv"),
        (("chaos", "--run", "true", "--out", "."), "junit.xml"),
    ],
)
def test_each_command_refuses_to_replace_a_users_file(tmp_path, words, name):
    (mine := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    mine.write_text("mine")
    done = tickyard(*words, cwd=tmp_path)
    assert (done.returncode > 0, done.stdout) == (True, "")
    assert f"error: {name} is in the way" in done.stderr
    assert held(mine.parent) == {mine.name: "mine"}


def test_a_users_database_is_not_taken_for_a_checkpoint(tmp_path):
    with closing(sqlite3.connect(mine := tmp_path / "progress.sqlite")) as database:
        database.execute("CREATE TABLE done (task TEXT)")
    before = mine.read_bytes()
    assert "Tickyard did not make" in tickyard(*SIM, "--out", tmp_path).stderr
    assert mine.read_bytes() == before


def test_a_comparison_replaces_a_simulation_and_a_broken_bot_replaces_nothing(tmp_path):
    out = tmp_path / "out"
    tickyard(*SIM, "--out", out)
    assert "trades.csv" in held(out)
    tickyard("compare", "--duration", "1s", "--runs", 1, "--workers", 1, "--out", out)
    assert {"trades.csv", "summary.csv"} & {*(before := held(out))} == {"summary.csv"}
    (tmp_path / "broken.py").write_text(
        "import tickyard\nclass B(tickyard.Strategy):\n    def on_start(self): 1 / 0\n"
    )
    done = tickyard(*SIM, "--bot", tmp_path / "broken.py", "--out", out)
    assert (done.returncode, done.stdout, held(out)) == (1, "", before)

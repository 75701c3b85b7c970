import logging
import os
import shutil

import pytest

import tickyard
from benchmarks.records import write_lobster
from lab.replay import cache, progress
from lab.replay.recording import find_recording
from lab.sim.run import run
from tests.lab.replay.replaying import tape
from tests.lab.replay.test_lobster import book_of, edit
from tickyard.scenarios.loading import load_scenario


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TICKYARD_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def conversions(monkeypatch):
    names, convert = [], cache.convert

    def counted(recording, *rest):
        names.append(recording.flow.name)
        convert(recording, *rest)

    monkeypatch.setattr(cache, "convert", counted)
    return names


@pytest.fixture
def messages(tmp_path):
    return write_lobster(tmp_path, 300, depth=3)


def afresh(path):
    """As a new process would."""
    cache._open.clear()
    return tape(tickyard.simulate(path))


def test_the_same_contents_are_converted_once_under_any_name(messages, tmp_path, conversions):
    (tmp_path / "copy").mkdir()
    shutil.copy(book_of(messages), tmp_path / "copy/b")
    shutil.copy(messages, tmp_path / "copy/a")
    assert afresh(messages) == afresh(messages) == afresh(tmp_path / "copy/a") != []
    assert conversions == [messages.name]


def test_a_change_to_either_file_is_seen_at_once(tmp_path):
    (path := tmp_path / "m.csv").write_text("1,1,1,5,1000000,1\n2,4,1,3,1000000,1\n")
    (book := tmp_path / "b.csv").write_text("1010000,9,1000000,5\n1010000,9,1000000,2\n")
    assert tape(tickyard.simulate(path)) == [(100, 3)]
    before = path.stat()
    path.write_text(path.read_text().replace("1,3,", "1,4,"))
    book.write_text(book.read_text().replace(",2\n", ",1\n"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert tape(tickyard.simulate(path)) == [(100, 4)]
    book.write_text(book.read_text().replace("1010000", "1020000"))
    assert tickyard.simulate(path).quotes["ask"][-1] == 102


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-9], lambda b: b[:50] + b"\1\2" + b[52:], lambda b: b""]
)
def test_a_damaged_entry_is_made_again(messages, folder, conversions, damage):
    clean = afresh(messages)
    (entry,) = folder.glob("*.flow")
    entry.write_bytes(damage(entry.read_bytes()))
    assert (afresh(messages), afresh(messages), len(conversions)) == (clean, clean, 2)


def test_the_least_recently_used_go_first_and_nothing_else_is_touched(
    tmp_path, folder, monkeypatch
):
    def use(path, at):
        cache._open.clear()
        entry = folder / f"{cache.open_stream(find_recording(path)).key}.flow"
        assert entry.stat().st_mtime > at
        os.utime(entry, (at, at))
        return entry

    days = [write_lobster(tmp_path, 300, 3, seed, f"2020-01-0{seed}") for seed in (1, 2, 3)]
    first, _, _ = use(days[0], 1), use(days[1], 2), use(days[0], 3)
    for name in ("mine.flow", "flow-left.part"):
        (folder / name).write_bytes(bytes(10**5))
        os.utime(folder / name, (0, 0))
    monkeypatch.setenv("TICKYARD_CACHE_MB", f"{2.5 * first.stat().st_size / 1e6:f}")
    third = use(days[2], 4)
    assert set(folder.iterdir()) == {first, third, folder / "mine.flow", folder / "flow.lock"}


def test_it_runs_with_no_room_or_no_folder(messages, folder, monkeypatch, caplog):
    monkeypatch.setenv("TICKYARD_CACHE_MB", "0")
    clean = afresh(messages)
    assert [path.name for path in folder.iterdir()] == ["flow.lock"]
    monkeypatch.setenv("TICKYARD_CACHE_DIR", str(messages / "cache"))
    assert afresh(messages) == clean != []
    assert "TICKYARD_CACHE_DIR names another folder" in caplog.text
    monkeypatch.setenv("TICKYARD_CACHE_MB", "lots")
    with pytest.raises(tickyard.TickyardError, match="must be a number of megabytes"):
        afresh(messages)


def test_a_file_that_fails_leaves_nothing_and_a_warning_is_repeated(messages, folder, caplog):
    edit(book_of(messages), lambda rows: rows[:200])
    afresh(messages)
    book_of(messages).rename(messages.with_name("b"))
    afresh(messages := messages.rename(messages.with_name("m")))
    assert caplog.text.count("covers another span") == 2
    assert "/b covers another span than m: it ends" in caplog.text
    edit(messages, lambda rows: [*rows, "oops\n"])
    with pytest.raises(tickyard.TickyardError, match="line 301"):
        afresh(messages)
    assert sorted(path.suffix for path in folder.iterdir()) == [".flow", ".lock"]


def test_a_long_file_tells_its_progress_and_its_events_are_not_kept(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(progress, "IN_A_LOG_S", 0)
    caplog.set_level(logging.WARNING, "tickyard")
    scenario = load_scenario(write_lobster(tmp_path, 12_000, depth=2))
    lean, whole = (run(scenario, 1, events=events) for events in (False, True))
    assert "Converting DEMO" in caplog.text
    assert "Simulating: 50%" in caplog.text
    assert len(lean.events) <= 10_000 < len(whole.events)
    assert (lean.trades(), lean.waits()) == (whole.trades(), whole.waits())

import os

from protocol.live.fork import Copy


def test_a_copy_holds_none_of_our_files_whatever_the_limit_on_them(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sysconf", lambda _: 2**63 - 1)  # As macOS says "unlimited".
    with (tmp_path / "file").open("w") as file:
        path = f"/dev/fd/{file.fileno()}"
        assert (os.path.exists(path), Copy(lambda: os.path.exists(path)).result()) == (True, False)


def test_a_copy_gives_way_to_the_exchange_and_its_own_copies_no_further():
    def both():
        return os.nice(0), Copy(lambda: os.nice(0)).result()

    assert Copy(both).result() == (max(10, os.nice(0)),) * 2

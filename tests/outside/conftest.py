"""Other people's clients, each in an environment of its own. `make test-clients` sets those up."""

import json
import os
import subprocess
from pathlib import Path

import psutil
import pytest

ENVIRONMENTS = Path(__file__).parents[2] / ".venv/clients"
PROGRAMS = Path(__file__).with_name("programs")


@pytest.fixture(autouse=True, scope="session")
def nothing_else_to_reach():
    """These clients know the real exchange's addresses."""
    up = [name for name, stats in psutil.net_if_stats().items() if stats.isup]
    if up != ["lo"]:
        pytest.exit("run these by `make test-clients`, which leaves them only loopback", 1)


def bare_environment(folder):
    """With no proxy, and no real key."""
    return {"PATH": os.defpath, "HOME": str(folder), "PYTHONPATH": str(folder)}


@pytest.fixture
def play(tmp_path):
    """Runs one function of a program in its client's environment. It may ask for a restart."""

    def play(exchange, client, case):
        made = exchange.connect(client)
        if isinstance(made, str):
            (tmp_path / "connection.py").write_text(made)
        else:
            (tmp_path / "connection.json").write_text(json.dumps(made))
        keys = {name: exchange.api_key(name) for name in ("alice", "bob")}
        native = {"url": exchange.url, "admin": exchange.admin_token, **keys}
        (tmp_path / "native.json").write_text(json.dumps(native))
        program = PROGRAMS / f"with_{client.replace('-', '_')}.py"
        with subprocess.Popen(
            [ENVIRONMENTS / client / "bin/python", program, case],
            cwd=tmp_path,
            env=bare_environment(tmp_path),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as process:
            try:
                said = []
                for line in process.stdout:
                    said.append(line)
                    if line == "restart\n":
                        exchange.restart()
                        print(file=process.stdin, flush=True)
                print("".join(said))
                assert (process.wait(), f"{case} is done\n" in said) == (0, True)
                assert [line for line in said if "ERROR" in line] == []
            finally:
                process.kill()

    return play

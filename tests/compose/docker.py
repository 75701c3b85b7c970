"""The Docker command line, and other programs whose failure must show what they said."""

import json
import subprocess


def run(*command, **options):
    """Returns what it wrote to its standard output."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "timeout": 1800} | options
    done = subprocess.run([*map(str, command)], text=True, **options)
    if done.returncode:
        said = f"{done.stdout or ''}{done.stderr or ''}"[-4000:]
        raise RuntimeError(f"{' '.join(done.args)} ended with status {done.returncode}:\n{said}")
    return done.stdout


def docker(*words, **options):
    return run("docker", *words, **options).strip()


def inspect(kind, name):
    """None if the engine has no such thing."""
    done = subprocess.run(["docker", kind, "inspect", name], capture_output=True, text=True)
    return json.loads(done.stdout)[0] if done.returncode == 0 else None

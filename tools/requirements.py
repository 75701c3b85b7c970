"""Prints what pyproject.toml requires, to `run` Tickyard or to `build` it, one to a line."""

import sys
import tomllib
from pathlib import Path


def requirements(pyproject: Path) -> dict[str, list[str]]:
    settings = tomllib.loads(pyproject.read_text("utf-8"))
    return {
        "run": settings["project"]["dependencies"],
        "build": settings["build-system"]["requires"],
    }


if __name__ == "__main__":
    print(*requirements(Path("pyproject.toml"))[sys.argv[1]], sep="\n")

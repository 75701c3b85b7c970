"""Lays the checkout out as the one package that is installed.

The top-level folders have names that users' own projects have too. So they are copied into
`tickyard/_internal/`, and each import of them is rewritten on its own line, which keeps the line
numbers of a traceback true. Code must therefore never name one of our modules in a string.
"""

import ast
import re
import shutil
from pathlib import Path

PACKAGES = ("protocol", "engine", "gateway", "feed", "clients", "lab")
INTERNAL = "tickyard._internal"
_LEFT_OUT = shutil.ignore_patterns("__pycache__", "*.so", "*.stamp")


def relocate(checkout: Path, to: Path) -> Path:
    """Returns the folder that now holds the moved ones."""
    inside = to.joinpath(*INTERNAL.split("."))
    shutil.copytree(checkout / "tickyard", to / "tickyard", ignore=_LEFT_OUT)
    for name in (*PACKAGES, "dashboard"):
        shutil.copytree(checkout / name, inside / name, ignore=_LEFT_OUT)
    (inside / "__init__.py").write_text('"""No part of the public interface."""\n')
    shutil.copy(checkout / "pytest_tickyard.py", to)
    for path in to.rglob("*.py"):
        path.write_text(rewritten(path.read_text("utf-8"), str(path)), "utf-8")
    return inside


def rewritten(source: str, file: str) -> str:
    lines = source.split("\n")
    for node in ast.walk(ast.parse(source, file)):
        if isinstance(node, ast.ImportFrom) and not node.level and _is_moved(node.module or ""):
            old, new = r"\bfrom ", f"from {INTERNAL}."
        elif isinstance(node, ast.Import) and any(_is_moved(each.name) for each in node.names):
            if len(node.names) > 1 or "." in node.names[0].name:
                raise ValueError(f"{file}, line {node.lineno}: write this as `from ... import`")
            old, new = r"\bimport ", f"from {INTERNAL} import "
        else:
            continue
        lines[node.lineno - 1] = re.sub(old, new, lines[node.lineno - 1], count=1)
    return "\n".join(lines)


def _is_moved(module: str) -> bool:
    return module.partition(".")[0] in PACKAGES

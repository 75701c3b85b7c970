"""Compiles the modules that `protocol/binary.py` lists, on every core."""

import os
import runpy
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from mypyc.build import mypycify
from setuptools import Extension
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError


def extensions(root: Path, package: str, scratch: Path) -> list[Extension]:
    """`root` holds the folders, and `package` is what their names begin with there."""
    sources = [os.path.relpath(path) for path in _binary(root)["sources"]()]
    print(f"Translating {len(sources)} modules to C", file=sys.stderr, flush=True)
    # A wheel's build has none of our dependencies but msgspec, and needs no others' types.
    flags = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    found: list[Extension] = mypycify(
        [*flags, f"--cache-dir={scratch / 'types'}", *sources],
        group_name=f"{package}protocol.native",
        opt_level=os.environ.get("MYPYC_OPT_LEVEL", "3"),
        debug_level="0",
        multi_file=True,
        target_dir=str(scratch),
    )
    for extension in found:
        # mypyc puts a group's header in its package's folder, and then does not look there.
        extension.include_dirs.append(str(scratch.joinpath(*package.split("."), "protocol")))
        # Calls between our own C files then go straight, and not through the linker's table.
        extension.extra_compile_args = [*extension.extra_compile_args, "-fvisibility=hidden"]
    return found


def command(root: Path, package: str) -> type[build_ext]:
    class Compile(build_ext):  # type: ignore[misc]
        """Stamps the binary with a digest of its source, and carries on without a C compiler."""

        def run(self) -> None:
            binary = _binary(root)
            built = Path("." if self.inplace else self.build_lib, *package.split("."))
            stamp, digest = built / "protocol" / binary["STAMP"].name, binary["source_digest"]()
            stamp.unlink(missing_ok=True)
            # A module that is no longer compiled must not be hidden by what an earlier build left.
            for folder in {
                path.relative_to(binary["ROOT"]).parts[0] for path in binary["sources"]()
            }:
                for old in (built / folder).rglob(self.get_ext_filename("*")):
                    old.unlink()
            self.force = self.parallel = True
            try:
                super().run()
            except (CCompilerError, ExecError, PlatformError, OSError) as error:
                print(f"tickyard: the core will run uncompiled: {error}", file=sys.stderr)
                self.extensions: list[Extension] = []
            else:
                stamp.write_text(digest)

        def build_extensions(self) -> None:
            """setuptools would compile the files of one extension one after another."""
            compile_one = self.compiler.compile
            progress = _Progress(sum(len(each.sources) for each in self.extensions))

            def compile_all(sources: list[str], **options: Any) -> list[str]:
                largest_first = sorted(sources, key=os.path.getsize, reverse=True)
                jobs = [cores.submit(compile_one, [file], **options) for file in largest_first]
                for job in jobs:
                    job.add_done_callback(progress.advance)
                return [name for job in jobs for name in job.result()]

            with ThreadPoolExecutor(os.cpu_count()) as cores:
                self.compiler.compile = compile_all
                super().build_extensions()

    return Compile


class _Progress:
    """One line that is redrawn on a terminal, and anywhere else a line for every tenth file."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._done = 0
        self._lock = threading.Lock()

    def advance(self, job: Future[Any]) -> None:
        if job.cancelled() or job.exception() is not None:
            return
        with self._lock:
            self._done += 1
            line, is_last = (
                f"Compiled {self._done} of {self._total} files",
                self._done == self._total,
            )
            if sys.stderr.isatty():
                print(f"\r{line}", end="\n" * is_last, file=sys.stderr, flush=True)
            elif is_last or self._done % 10 == 0:
                print(line, file=sys.stderr, flush=True)


def _binary(root: Path) -> dict[str, Any]:
    return runpy.run_path(str((root / "protocol/binary.py").resolve()))

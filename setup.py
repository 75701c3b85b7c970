"""Compiles the hot modules with mypyc. Everything else about the package is in pyproject.toml."""

import os
import runpy
import sys
from pathlib import Path

from mypyc.build import mypycify
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

binary = runpy.run_path(str(Path("protocol/binary.py").resolve()))
sources = [path.relative_to(Path.cwd().resolve()) for path in binary["sources"]()]
digest = binary["source_digest"]()


class BuildCore(build_ext):
    """Stamps the binary with a digest of its source, and carries on without a C compiler."""

    def run(self) -> None:
        root = Path("." if self.inplace else self.build_lib)
        stamp = root / "protocol" / binary["STAMP"].name
        stamp.unlink(missing_ok=True)
        # A module that is no longer compiled must not be hidden by what an earlier build left.
        for folder in {source.parent for source in sources}:
            for old in (root / folder).glob(self.get_ext_filename("*")):
                old.unlink()
        self.force = self.parallel = True
        try:
            super().run()
        except (CCompilerError, ExecError, PlatformError, OSError) as error:
            print(f"tickyard: the core will run uncompiled: {error}", file=sys.stderr)
            self.extensions = []
        else:
            stamp.write_text(digest)


def extensions() -> list[Extension]:
    """Writing the C takes a while, and an installer runs this file twice more just for metadata."""
    if {"egg_info", "dist_info"} & set(sys.argv):
        return []
    # The build has none of our dependencies but msgspec, and needs no others' types.
    flags = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    return mypycify(
        [*flags, *map(str, sources)],
        group_name="protocol.native",
        opt_level=os.environ.get("MYPYC_OPT_LEVEL", "3"),
        debug_level="0",
    )


setup(ext_modules=extensions(), cmdclass={"build_ext": BuildCore})

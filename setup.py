"""Compiles the core with mypyc. Everything else about the package is in pyproject.toml."""

import os
import runpy
import sys
from pathlib import Path

from mypyc.build import mypycify
from setuptools import setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

binary = runpy.run_path("engine/binary.py")
sources = sorted(str(path) for path in Path("engine/core").glob("[!_]*.py"))
digest = binary["source_digest"]()


class BuildCore(build_ext):
    """Stamps the binary with a digest of its source, and carries on without a C compiler."""

    def run(self) -> None:
        stamp = Path("." if self.inplace else self.build_lib, "engine", binary["STAMP"].name)
        stamp.unlink(missing_ok=True)
        self.force = True
        try:
            super().run()
        except (CCompilerError, ExecError, PlatformError, OSError) as error:
            print(f"tickyard: the core will run uncompiled: {error}", file=sys.stderr)
            self.extensions = []
        else:
            stamp.write_text(digest)


setup(
    ext_modules=mypycify(
        ["--config-file=", *sources],
        group_name="engine.core.native",
        opt_level=os.environ.get("MYPYC_OPT_LEVEL", "3"),
    ),
    cmdclass={"build_ext": BuildCore},
)

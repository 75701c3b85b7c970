"""Says what is built. Everything else about the package is in pyproject.toml.

A wheel holds the package `tickyard` alone, with the other folders moved inside it. An editable
install and a source archive keep the checkout's own layout.
"""

import os
import shutil
import sys
from pathlib import Path
from typing import Any

from setuptools import find_packages, setup

sys.path.insert(0, str(Path(__file__).parent))
from tools import compiling, relocate

root, package, scratch = Path(), "", Path("build/in-place")
layout: dict[str, Any]
if {"editable_wheel", "develop", "--inplace", "sdist"} & set(sys.argv):
    wanted = [name + below for name in (*relocate.PACKAGES, "tickyard") for below in ("", ".*")]
    layout = {"packages": find_packages(include=wanted)}
else:
    # Afresh, so that nothing which an earlier build left can get into the wheel.
    package, scratch = f"{relocate.INTERNAL}.", Path("build/wheel")
    shutil.rmtree(scratch, ignore_errors=True)
    source = scratch / "source"
    root = relocate.relocate(Path(), source)
    layout = {"packages": find_packages(str(source)), "package_dir": {"": str(source)}}

# Writing the C takes a while, and an installer runs this file twice more just for metadata.
is_compiled = not {"egg_info", "dist_info", "sdist"} & set(sys.argv)
is_compiled &= os.environ.get("TICKYARD_UNCOMPILED", "") in ("", "0")
setup(
    **layout,
    ext_modules=compiling.extensions(root, package, scratch / "c") if is_compiled else [],
    cmdclass={"build_ext": compiling.command(root, package)},
    options={"build": {"build_base": str(scratch)}},
)

import secrets
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from tests.compose.docker import docker, run
from tests.compose.project import Project
from tests.compose.stand_ins import ROOT, official_names


@pytest.fixture(scope="session")
def clone(tmp_path_factory):
    """What a clone would have, if the work tree were committed."""
    folder = tmp_path_factory.mktemp("clone")
    listed = run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    return folder


@pytest.fixture(scope="session")
def built(clone, tmp_path_factory):
    """The image's name, and what `up` printed as it built it."""
    image = f"tickyard-test:{secrets.token_hex(4)}"
    with official_names() as stand_ins, ExitStack() as stack:
        print(f"Stand-ins: {', '.join(stand_ins) or 'none'}")
        project = Project(clone, image, tmp_path_factory.mktemp("build"))
        try:
            printed = project.compose("up", "--no-start", stderr=subprocess.STDOUT)
            stack.callback(docker, "rmi", "--no-prune", image)  # Its layers speed the next build.
        finally:
            project.down("--volumes")
        yield image, printed


@pytest.fixture
def project(clone, built, tmp_path):
    project = Project(clone, built[0], tmp_path)
    yield project
    try:
        (tmp_path / "containers.log").write_text(project.logs())
    finally:
        project.down("--volumes")

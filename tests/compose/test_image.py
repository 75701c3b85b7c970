import re
import secrets
import shutil
import subprocess

from tests.compose.docker import docker, inspect


def inside(image, script):
    return docker("run", "--rm", "--network=none", image, "bash", "-c", script)


def test_one_build_serves_every_service(built):
    # The first is how the classic builder names an image, and the second how BuildKit does.
    assert len(re.findall(r"Successfully tagged|naming to \S+ .*done", built[1])) == 1


def test_the_image_has_the_compiled_core_and_no_compiler(built):
    assert inside(built[0], "tickyard --version").endswith("(compiled core)")
    assert inside(built[0], "type -p cc gcc clang ld as mypyc; id -un") == "tickyard"


def test_an_edit_to_the_source_installs_no_dependency_again(built, clone, tmp_path):
    edited, mark = shutil.copytree(clone, tmp_path / "edited"), secrets.token_hex(4)
    with (edited / "tickyard/__init__.py").open("a") as source:
        source.write(f"MARK = {mark!r}\n")
    with (edited / "pyproject.toml").open("a") as settings:
        settings.write(f"# {mark}\n")
    name = f"tickyard-test:{mark}"
    printed = docker("build", "--tag", name, edited, stderr=subprocess.STDOUT)
    try:
        assert inside(name, "python -c 'import tickyard; print(tickyard.MARK)'") == mark
        assert re.findall(r"Installing collected packages: (.*)", printed) == ["tickyard"]
        old, new = (inspect("image", each)["RootFS"]["Layers"] for each in (built[0], name))
        assert old[:-2] == new[:-2]
    finally:
        docker("rmi", name)

"""The compose file as a project of its own, on free ports. It touches nothing outside that."""

import os
import secrets
import subprocess
from functools import cache

import yaml

from lab.service import free_ports
from tests.compose.docker import docker, inspect, run

_PROFILES = ("standby", "bot", "chaos", "verdict")
_INNER_PORTS = {"redis": 6379, "engine": 8082, "standby": 8083}


@cache
def _compose():
    is_plugin = not subprocess.run(["docker", "compose", "version"], capture_output=True).returncode
    return ["docker", "compose"] if is_plugin else ["docker-compose"]


class Project:
    def __init__(self, clone, image, folder, **settings):
        """`folder` is for the test's own files, and `settings` are the file's variables."""
        self.name = f"tickyard-test-{secrets.token_hex(4)}"
        self.clone = clone
        names = ("gateway", "feed", "fix", *_INNER_PORTS)
        self.ports = dict(zip(names, free_ports(len(names)), strict=True))
        self.files = [clone / "docker-compose.yml", self._write_additions(folder)]
        inherited = {
            k: v for k, v in os.environ.items() if not k.startswith(("TICKYARD", "COMPOSE"))
        }
        self.env = inherited | {
            "TICKYARD_IMAGE": image,
            "TICKYARD_PORT": str(self.ports["gateway"]),
            "TICKYARD_FEED_PORT": str(self.ports["feed"]),
            "TICKYARD_FIX_PORT": str(self.ports["fix"]),
            **{name: str(value) for name, value in settings.items()},
        }

    def _write_additions(self, folder):
        """The tests look into Redis and the engines, and no name look-up may leave the host."""
        listed = yaml.safe_load((self.clone / "docker-compose.yml").read_text())["services"]
        names = [name for name, service in listed.items() if "network_mode" not in service]
        services = {name: {"dns": ["127.0.0.1"]} for name in names}
        for name, port in _INNER_PORTS.items():
            services[name]["ports"] = [f"127.0.0.1:{self.ports[name]}:{port}"]
        path = folder / f"{self.name}.yml"
        path.write_text(yaml.safe_dump({"services": services}))
        return path

    def url(self, service):
        return f"{'redis' if service == 'redis' else 'http'}://127.0.0.1:{self.ports[service]}"

    def compose(self, *words, profiles=(), **options):
        command = [*_compose(), f"--project-name={self.name}"]
        command += [f"--file={file}" for file in self.files]
        command += [f"--profile={profile}" for profile in profiles]
        options |= {"cwd": self.clone, "env": self.env, "stdin": subprocess.DEVNULL}
        return run(*command, *words, **options)

    def down(self, *words):
        self.compose("down", *words, profiles=_PROFILES)

    def logs(self, *services):
        return self.compose("logs", "--no-color", *services, profiles=_PROFILES)

    def container(self, service):
        labels = [f"project={self.name}", f"service={service}", "oneoff=False"]
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        (id,) = docker("ps", "--all", "--quiet", *filters).split()
        return id

    def inspect(self, service):
        return inspect("container", self.container(service))

    def address(self, service):
        (network,) = self.inspect(service)["NetworkSettings"]["Networks"].values()
        return network["IPAddress"]

"""Faults between containers. A `leader` or `follower` is whichever engine is that at the time."""

import subprocess
from typing import NamedTuple

from tests.compose.docker import docker
from tests.compose.stand_ins import TOOLS


class Fault(NamedTuple):
    kind: str
    target: str = ""
    peers: str = ""
    dropped: str = "in and out"
    seconds: float = 0  # A client gives a silent connection up within 15 s, and a service in 10.

    def __str__(self):
        if self.kind != "cut":
            return f"{self.kind} {self.target}".strip()
        lasting = f", {self.seconds} s" * bool(self.seconds)
        return f"cut {self.target} from {self.peers}, {self.dropped}{lasting}"


ROUND = [
    *(Fault("kill", name) for name in ("leader", "follower", "redis", "gateway", "feed", "bots")),
    *(Fault("cut", "leader", "redis", dropped) for dropped in ("in and out", "in", "out")),
    Fault("cut", "gateway", "everyone", "in and out", 3),
    Fault("cut", "gateway", "everyone", "in and out", 17),
    *(Fault("cut", "gateway", "clients", dropped, 17) for dropped in ("in", "out")),
    *(Fault("cut", "gateway", "redis", dropped, 12) for dropped in ("in", "out")),
    Fault("down and up"),
]


def kill(container):
    """As a crash would, for Docker does not restart after `docker kill`. Returns the time of it."""
    script = "echo $EPOCHREALTIME; kill -KILL $(cat /proc/1/task/1/children)"
    # The container ends with its one program, and may take this shell along.
    done = subprocess.run(["docker", "exec", container, "bash", "-c", script], capture_output=True)
    return float(done.stdout)


def cut(project, service, fault):
    """Drops packets inside the container's own network namespace, so that nothing is reset."""
    redis, rules = project.address("redis"), ""
    sides = {"in": ("input", "iif", "saddr"), "out": ("output", "oif", "daddr")}
    for hook, link, peer in map(sides.get, fault.dropped.split(" and ")):
        match = {"redis": f"ip {peer} {redis}", "clients": f"ip {peer} != {redis}", "everyone": ""}
        rules += f"add chain ip cut {hook} {{ type filter hook {hook} priority 0; }}; "
        rules += f"add rule ip cut {hook} {link} != lo {match[fault.peers]} drop; "
    return _nft(project.container(service), f"add table ip cut; {rules}")


def heal(project, service):
    return _nft(project.container(service), "delete table ip cut")


def _nft(container, commands):
    """Returns the time at which the commands took effect."""
    options = ["--rm", f"--network=container:{container}", "--cap-add=NET_ADMIN"]
    script = 'nft "$0" && echo $EPOCHREALTIME'
    return float(docker("run", *options, TOOLS, "bash", "-c", script, commands))

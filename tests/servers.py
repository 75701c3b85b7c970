"""Debian's redis-server, started by the tests on loopback: alone, or as a cluster."""

import asyncio
import shutil
import subprocess
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from lab.service import free_ports
from tests.live import eventually


def need(program):
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed")


@asynccontextmanager
async def redis_server(folder, *options):
    need("redis-server")
    folder.mkdir(parents=True, exist_ok=True)
    port, bus_port = free_ports(2)
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--dir", str(folder)]
    command += ["--appendonly", "yes", "--appendfsync", "always", "--cluster-port", str(bus_port)]
    process = subprocess.Popen([*command, *options], stdout=subprocess.DEVNULL)
    try:
        await eventually(lambda: cli(port, "ping") == "PONG")
        yield f"redis://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()


def cli(port, *words):
    command = ["redis-cli", "-p", str(port), *words]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


@asynccontextmanager
async def redis_cluster(folder):
    """Yields the ports of three masters."""
    async with AsyncExitStack() as stack:
        nodes = [redis_server(folder / str(n), "--cluster-enabled", "yes") for n in range(3)]
        ports = [int((await stack.enter_async_context(node)).rpartition(":")[2]) for node in nodes]
        places = [f"127.0.0.1:{port}" for port in ports]
        await asyncio.to_thread(cli, ports[0], "--cluster", "create", *places, "--cluster-yes")
        await eventually(lambda: all("state:ok" in cli(port, "cluster", "info") for port in ports))
        yield ports

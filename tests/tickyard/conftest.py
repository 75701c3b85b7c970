import asyncio
import re
from contextlib import AsyncExitStack, suppress

import psutil
import pytest

from tests.live import PATIENCE_S, TICKYARD, Live, eventually


class Running(Live):
    """`tickyard up` as a process of its own."""

    def family(self):
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    async def finish(self):
        async with asyncio.timeout(PATIENCE_S):
            return self.greeting + (await self.process.communicate())[0].decode()


async def all_gone(processes):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return await eventually(lambda: not any(map(alive, processes)))


@pytest.fixture
async def up(tmp_path):
    async def stop(process):
        if process.returncode is None:
            process.terminate()
            await process.communicate()

    async with AsyncExitStack() as stack:

        async def up(*arguments, command=TICKYARD):
            process = await asyncio.create_subprocess_exec(
                *(command, "up", "--port", "0", *arguments),
                cwd=tmp_path,
                stdout=asyncio.subprocess.PIPE,
                stderr=asyncio.subprocess.STDOUT,
                start_new_session=True,
            )
            stack.push_async_callback(stop, process)
            async with asyncio.timeout(PATIENCE_S):
                greeting = (await process.stdout.readuntil(b"tickyard bot bot.py\n")).decode()
            running = Running(re.search(r"running at (\S+)\.", greeting)[1], stack)
            running.process, running.greeting = process, greeting
            return running

        yield up

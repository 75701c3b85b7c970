"""The baseline for signed orders: one FastAPI route that reads a body. It prints its port."""

import asyncio
import socket
import sys

import uvicorn
import uvloop
from fastapi import FastAPI, Request, Response

app = FastAPI()


@app.post("/api/v3/order")
async def order(request: Request) -> Response:
    await request.body()
    return Response(b'{"status":"NEW"}', media_type="application/json")


async def _main() -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server = uvicorn.Server(uvicorn.Config(app, http="h11", log_level="error", access_log=False))
    serving = asyncio.create_task(server.serve([listener]))
    print(listener.getsockname()[1], flush=True)
    await asyncio.to_thread(sys.stdin.read)
    server.should_exit = True
    await serving


if __name__ == "__main__":
    uvloop.run(_main())

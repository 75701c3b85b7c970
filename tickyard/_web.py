"""The web application, and the uvicorn server that runs it on a socket of ours."""

import asyncio
import errno
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from fastapi import Depends, FastAPI, Response
from msgspec import Struct
from starlette.types import ASGIApp, Receive, Scope, Send

from feed.routes import feed_routes
from feed.service import Feed
from gateway.admin import admin_routes
from gateway.controls import control_routes
from gateway.risk import risk_routes
from gateway.routes import trading_routes
from gateway.service import Gateway
from protocol.errors import Refused, TickyardError
from protocol.live.http import (
    answer,
    answer_errors,
    answer_refusal,
    described,
    refuse_unknown_parameters,
)
from protocol.markets import MarketSettings
from protocol.wire import MAX_FRAME_BYTES
from tickyard import __version__

_DRAIN_S = 0.5


class Health(Struct):
    ok: bool
    problem: str | None


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise TickyardError(f"port {port} is in use; choose another with --port") from None
        raise TickyardError(f"cannot listen on {host} port {port}: {error.strerror}") from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def build_app(
    gateway: Gateway, feed: Feed, check_rules: Callable[[MarketSettings], None]
) -> FastAPI:
    about = "Orders also go by WebSocket to `/v1/trade`, and market data comes from `/v1/feed`."
    app = FastAPI(title="Tickyard", version=__version__, description=about, redoc_url=None)
    answer_errors(app)
    strict = [Depends(refuse_unknown_parameters)]
    app.include_router(trading_routes(gateway), dependencies=strict)
    app.include_router(feed_routes(feed, gateway.keys), dependencies=strict)
    app.include_router(admin_routes(gateway), dependencies=strict)
    app.include_router(control_routes(gateway, check_rules), dependencies=strict)
    app.include_router(risk_routes(gateway), dependencies=strict)

    @app.get("/healthz", tags=["service"], **described(Health))
    async def health() -> Response:
        """Answers 503, with the reason, while nothing can be stored."""
        problem = await gateway.port.problem()
        return answer(Health(problem is None, problem), 200 if problem is None else 503)

    @app.get("/", include_in_schema=False)
    async def index() -> Response:
        return answer({"name": "Tickyard", "docs": "/docs", "markets": "/v1/markets"})

    return app


def _answering_when_stopped(app: ASGIApp) -> ASGIApp:
    """A call that is still on a slow link when the exchange stops gets an answer, not a 500."""

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await app(scope, receive, send)
        except asyncio.CancelledError:
            if scope["type"] == "http":
                message = "the exchange is stopping; an order in this call may have been stored"
                await answer_refusal(Refused("unavailable", message))(scope, receive, send)

    return guarded


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self.listening = asyncio.Event()

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The command handles signals, because Redis must outlast this server."""
        yield

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        try:
            await super().startup(sockets)
        finally:
            self.listening.set()


@asynccontextmanager
async def serving(app: FastAPI, listener: socket.socket) -> AsyncIterator[None]:
    config = uvicorn.Config(
        _answering_when_stopped(app),
        ws="websockets-sansio",
        ws_max_size=MAX_FRAME_BYTES,
        ws_per_message_deflate=False,
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        timeout_graceful_shutdown=1,
    )
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        await server.listening.wait()
        if not server.started:
            await task
        yield
    finally:
        server.should_exit = True
        await asyncio.wait([task], timeout=_DRAIN_S)
        for request in server.server_state.tasks:
            request.cancel()
        await task

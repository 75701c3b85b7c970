"""The web application, and the uvicorn server that runs it on a socket of ours."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from functools import partial

import uvicorn
from fastapi import Depends, FastAPI, Request, Response, WebSocket
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import PlainTextResponse, RedirectResponse
from fastapi_offline import FastAPIOffline
from msgspec import Struct
from starlette.datastructures import URL

from clients.bots import find_strategy
from feed.routes import feed_routes
from feed.service import Feed
from gateway.admin.accounts import admin_routes
from gateway.admin.bots import bot_routes
from gateway.admin.controls import control_routes
from gateway.admin.faults import fault_routes
from gateway.admin.risk import risk_routes
from gateway.admin.room import round_routes
from gateway.admin.watching import watching_routes
from gateway.fix.routes import fix_routes
from gateway.native.room import room_routes
from gateway.native.routes import trading_routes
from gateway.service import Gateway
from protocol.api.wire import MAX_FRAME_BYTES, Error
from protocol.live.callers import OPERATOR, caller_of
from protocol.live.faults import Faults
from protocol.live.http import (
    answer,
    answer_errors,
    described,
    refuse_unknown_parameters,
)
from protocol.reading.durations import duration_us
from tickyard._version import __version__
from tickyard.server.binance import add_binance
from tickyard.server.dashboard import add_dashboard
from tickyard.server.endpoint import Endpoint
from tickyard.server.guard import Guard
from tickyard.server.protocols import WebSockets, http
from tickyard.server.rounds import result_routes
from tickyard.server.services import Setup
from tickyard.server.tls import accept_tls

_DRAIN_S = 0.5


class Health(Struct):
    ok: bool
    problem: str | None


class About(Struct):
    version: str
    description: str
    feed_url: str | None
    has_room: bool


def build_app(
    setup: Setup,
    problem: Callable[[], Awaitable[str | None]],
    faults: Faults | None = None,
    gateway: Gateway | None = None,
    feed: Feed | None = None,
    feed_url: str | None = None,
    binance_feed: Feed | None = None,
    endpoint: Endpoint | None = None,
) -> FastAPI:
    """`binance_feed` serves that API's market data, where the native feed is elsewhere."""
    about = "Orders also go by WebSocket to `/v1/trade`, and market data comes from `/v1/feed`."
    app = FastAPIOffline(title="Tickyard", version=__version__, description=about, redoc_url=None)
    answer_errors(app)
    routers = [] if feed is None or faults is None else [feed_routes(feed, faults)]
    if gateway is not None and endpoint is not None:
        routers += [trading_routes(gateway), admin_routes(gateway), risk_routes(gateway)]
        routers.append(control_routes(gateway, setup.check_rules))
        routers += [bot_routes(gateway, find_strategy), fault_routes(gateway)]
        routers += [watching_routes(gateway), room_routes(gateway), result_routes(setup, gateway)]
        routers.append(round_routes(gateway, setup.check_rules, endpoint.address))
        routers.append(fix_routes(gateway, endpoint.fix_port, endpoint.tls is not None))
    for router in routers:
        app.include_router(router, dependencies=[Depends(refuse_unknown_parameters)])
    if gateway is not None and feed is None:
        _point_to_feed(app, feed_url)
    if gateway is not None and (own_feed := feed or binance_feed) is not None:
        add_binance(app, gateway, own_feed)

    checking: asyncio.Future[str | None] | None = None

    @app.get("/healthz", tags=["service"], **described(Health))
    async def health() -> Response:
        """Answers 503, with the reason, while nothing can be stored."""
        nonlocal checking
        if checking is None or checking.done():  # Any number of callers share one look at Redis.
            checking = asyncio.ensure_future(problem())
        found = await asyncio.shield(checking)
        return answer(Health(found is None, found), 200 if found is None else 503)

    @app.get("/metrics", tags=["service"], response_class=PlainTextResponse)
    async def metrics(request: Request) -> Response:
        """For Prometheus. Where a market hides its orders, most need the admin token."""
        text = setup.metrics.text(caller_of(request.scope).owner == OPERATOR)
        return Response(text, media_type="text/plain; version=0.0.4")

    @app.get("/v1/about", tags=["service"], **described(About))
    async def about_us() -> Response:
        """What the scenario shows, and where the feed is if it runs apart."""
        scenario = setup.scenario
        return answer(
            About(__version__, scenario.description.strip(), feed_url, scenario.has_room())
        )

    add_dashboard(app, feed_url, gateway is not None)

    return app


def _point_to_feed(app: FastAPI, feed_url: str | None) -> None:
    """So that one URL serves a client, even where the feed has a port of its own."""

    def elsewhere(url: URL, scheme: str) -> Response:
        if feed_url is None:
            return answer(
                Error("no_route", "market data is on the feed's own port; see --with-feed"), 404
            )
        base = feed_url.rstrip("/").replace("http", scheme, 1)
        return RedirectResponse(f"{base}{url.path}{'?' * bool(url.query)}{url.query}")

    @app.get("/v1/markets", include_in_schema=False)
    @app.get("/v1/tape", include_in_schema=False)
    @app.get("/v1/book/{symbol}", include_in_schema=False)
    async def market_data(request: Request) -> Response:
        return elsewhere(request.url, "http")

    @app.websocket("/v1/feed")
    async def stream(socket: WebSocket) -> None:
        await socket.send_denial_response(elsewhere(socket.url, "ws"))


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
async def serving(
    app: FastAPI,
    endpoint: Endpoint,
    setup: Setup,
    faults: Faults | None = None,
    has_markets: Callable[[], object] = lambda: True,
) -> AsyncIterator[None]:
    if endpoint.origins:
        anything = {"allow_methods": ["*"], "allow_headers": ["*"]}
        app.add_middleware(CORSMiddleware, allow_origins=endpoint.origins, **anything)  # type: ignore[arg-type]
    limits = setup.scenario.limits
    within_s = duration_us(limits.login_within) / 1e6
    protocol = http(setup.callers, within_s)
    config = uvicorn.Config(
        Guard(
            app, endpoint.hosts, endpoint.origins, setup.keys, setup.metrics, faults, has_markets
        ),
        http=protocol,
        ws=WebSockets,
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
    listener, accepting = endpoint.listener.dup(), None
    task = asyncio.create_task(server.serve([] if endpoint.tls else [listener]))
    try:
        await server.listening.wait()
        if not server.started:
            await task
        if endpoint.tls is not None:
            connected = partial(protocol, config, server.server_state, {})
            accepting = asyncio.create_task(accept_tls(listener, endpoint.tls, connected, within_s))
        yield
    finally:
        if accepting is not None:
            accepting.cancel()
            await asyncio.wait([accepting])
            listener.close()
        server.should_exit = True
        await asyncio.wait([task], timeout=_DRAIN_S)
        for request in server.server_state.tasks:
            request.cancel()
        await task

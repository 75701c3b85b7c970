"""Puts Binance's Spot API on a port. Its clients know one address, so it needs a feed here too."""

from fastapi import FastAPI, Request, WebSocket
from starlette.types import ASGIApp, Receive, Scope, Send

from feed.binance.methods import MarketData
from feed.binance.session import Session
from feed.binance.streams import Streams
from feed.service import Feed
from gateway.binance import history, trading, wallet
from gateway.binance.api_session import ApiSession
from gateway.binance.listen_keys import ListenKeys
from gateway.binance.rest import Rest
from gateway.binance.service import Service
from gateway.service import Gateway
from protocol.binance.errors import REST_PATHS, not_offered
from protocol.binance.limits import RateLimits
from protocol.binance.symbols import Symbols

_FUTURES_SOCKETS = ("/ws-fapi", "/ws-dapi", "/futures")


def add_binance(app: FastAPI, gateway: Gateway, feed: Feed) -> None:
    symbols, limits = Symbols(gateway.reporter.directory), RateLimits(gateway.scenario.limits)
    data, service = MarketData(feed, symbols, limits), Service(gateway, symbols, limits)
    data.warm_up()
    streams, listen_keys = Streams(data), ListenKeys(service)
    public = data.methods()
    private = [*trading.METHODS, *history.METHODS, *wallet.METHODS]
    private += [*listen_keys.methods(), *service.methods()]
    rest = Rest(service, public, private)

    async def market_streams(socket: WebSocket) -> None:
        link = feed.network.open("public_feed")
        session = Session(socket, streams, listen_keys, link, gateway.faults)
        await session.run(socket.path_params.get("names", ""))

    async def api(socket: WebSocket) -> None:
        await ApiSession(socket, service, public, private).run()

    async def futures(socket: WebSocket) -> None:
        await socket.send_denial_response(not_offered("futures").response())

    def ahead_of(router: ASGIApp, /) -> ASGIApp:
        """The router would first try every native route, which takes as long as the order."""

        async def dispatch(scope: Scope, receive: Receive, send: Send) -> None:
            if scope["type"] == "http" and scope["path"].startswith(REST_PATHS):
                await (await rest.serve(Request(scope, receive)))(scope, receive, send)
            else:
                await router(scope, receive, send)

        return dispatch

    app.add_middleware(ahead_of)
    for path in ("/ws", "/ws/{names:path}", "/stream", "/stream/{names:path}"):
        app.router.add_websocket_route(path, market_streams)
    app.router.add_websocket_route("/ws-api/v3{slash:path}", api)
    for prefix in _FUTURES_SOCKETS:
        app.router.add_websocket_route(prefix + "/{rest:path}", futures)

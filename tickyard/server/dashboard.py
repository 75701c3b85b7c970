"""Serves the dashboard's files. The page itself is a client of the public routes."""

import re
from base64 import b64encode
from hashlib import sha256
from urllib.parse import urlsplit

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse
from starlette.exceptions import HTTPException

from protocol.binary import ROOT
from protocol.live.http import answer

_FOLDER = ROOT / "dashboard"
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


def _inline_script() -> str:
    """The page's one script that is no file, as a content security policy names it."""
    page = (_FOLDER / "index.html").read_text(encoding="utf-8")
    (script,) = re.findall("<script>(.*?)</script>", page, re.S)
    return f"'sha256-{b64encode(sha256(script.encode()).digest()).decode()}'"


def add_dashboard(app: FastAPI, feed_url: str | None, has_gateway: bool) -> None:
    """Only a gateway has the page, since that needs the operator's and the trader's routes."""
    feed = urlsplit(feed_url or "")
    schemes = (feed.scheme, feed.scheme.replace("http", "ws")) if feed_url else ()
    elsewhere = "".join(f" {scheme}://{feed.netloc}" for scheme in schemes)
    headers = {
        "Content-Security-Policy": f"default-src 'none'; script-src 'self' {_inline_script()}; "
        f"style-src 'self'; img-src 'self'; connect-src 'self'{elsewhere}; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'",
        "Referrer-Policy": "no-referrer",
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-cache",
    }
    files = {path.relative_to(_FOLDER).as_posix(): path for path in _FOLDER.rglob("*.*")}

    @app.get("/", include_in_schema=False)
    async def index(request: Request) -> Response:
        if not has_gateway or request.headers.get("accept", "").startswith("application/json"):
            return answer({"name": "Tickyard", "docs": "/docs", "markets": "/v1/markets"})
        return FileResponse(files["index.html"], headers=headers)

    @app.get("/dashboard/{name:path}", include_in_schema=False)
    async def file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        kind = _TYPES.get(files[name].suffix, "text/plain")
        return FileResponse(files[name], headers=headers, media_type=kind)

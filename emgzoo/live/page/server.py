"""Serves the page to this computer alone, and only to whoever has its address."""

import asyncio
import json
import mimetypes
import re
import secrets
import socket
import threading
from collections.abc import AsyncIterator
from itertools import count

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Receive, Scope, Send

from emgzoo.errors import EmgzooError
from emgzoo.live.page.controller import COMMANDS, PageController
from emgzoo.live.page.view import health_view, repertoire_view, state_view

_LOOPBACK = "127.0.0.1"
# Any port, since an SSH tunnel may change it. Any other name may be DNS rebinding.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?")
_FRAME_SECONDS, _FRAMES_FOR_HEALTH = 0.03, 10
_MOST_BODY_BYTES = 2**16
_STATIC_FOLDERS: list = [("emgzoo.live.page", "static"), ("emgzoo.hand", "static")]
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
# Windows takes these from its registry, where other programs often change them.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


class _Guard:
    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token.encode()

    def _admits(self, scope: Scope) -> bool:
        headers = Headers(scope=scope)
        host, given = headers.get("host", ""), scope["path"].lstrip("/").partition("/")[0]
        return (
            _OWN_HOST.fullmatch(host) is not None
            and headers.get("origin", f"http://{host}") == f"http://{host}"
            and secrets.compare_digest(given.encode(errors="replace"), self._token)
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = PlainTextResponse("Open the address that emgzoo live printed.", 403)
        await (self._app if self._admits(scope) else refusal)(scope, receive, send)


class Page:
    def __init__(self, controller: PageController, port: int) -> None:
        self._controller, token = controller, secrets.token_urlsafe(24)
        try:
            self._socket = socket.create_server((_LOOPBACK, port))
        except (OSError, OverflowError) as error:
            raise EmgzooError(
                f"the page cannot have port {port} ({getattr(error, 'strerror', error)}); "
                "give another --port, or none"
            ) from None
        self.url = f"http://{_LOOPBACK}:{self._socket.getsockname()[1]}/{token}/"
        for suffix, media in _MEDIA_TYPES.items():
            mimetypes.add_type(media, suffix)
        routes = [
            Route("/events", self._events),
            Route("/signal", self._signal),
            Route("/do/{command}", self._do, methods=["POST"]),
            Mount("/", StaticFiles(packages=_STATIC_FOLDERS, html=True)),
        ]
        app = Starlette(
            routes=[Mount(f"/{token}", routes=routes)], middleware=[Middleware(_Guard, token=token)]
        )
        self._server = uvicorn.Server(
            uvicorn.Config(
                app,
                lifespan="off",
                ws="none",
                headers=list(_HEADERS.items()),
                log_config=None,
                log_level="critical",
                proxy_headers=False,
                timeout_graceful_shutdown=1,
            )
        )
        self._thread = threading.Thread(
            target=self._server.run, args=([self._socket],), name="emgzoo page", daemon=True
        )
        self._thread.start()

    async def _frames(self) -> AsyncIterator[str]:
        """Each is made when the page is ready for it, so a slow page gets fewer and none waits."""
        controller, repertoire = self._controller, None
        for number in count():
            is_last = self._server.should_exit
            frame = state_view(controller) | {"has_ended": is_last}
            if controller.repertoire is not repertoire:
                repertoire, frame["repertoire"] = controller.repertoire, repertoire_view(controller)
            if not number % _FRAMES_FOR_HEALTH:
                frame["health"] = health_view(controller)
            yield f"data: {json.dumps(frame)}\n\n"
            if is_last:
                return
            await asyncio.sleep(_FRAME_SECONDS)

    async def _events(self, request: Request) -> Response:
        return StreamingResponse(self._frames(), media_type="text/event-stream")

    def _signal(self, request: Request) -> Response:
        return JSONResponse(self._controller.scope and self._controller.scope.picture())

    async def _do(self, request: Request) -> Response:
        name, body = request.path_params["command"], b""
        async for part in request.stream():
            if len(body := body + part) > _MOST_BODY_BYTES:
                return JSONResponse({"error": "the request is too large"}, 413)
        if name not in COMMANDS:
            return JSONResponse({"error": "there is no such command"}, 404)
        try:
            self._controller.perform(name, json.loads(body or "{}"))
        except (EmgzooError, OSError) as error:
            return JSONResponse({"error": str(error)}, 409)
        except (TypeError, ValueError, RecursionError):
            return JSONResponse({"error": "the request is not understood; reload the page"}, 400)
        return JSONResponse({})

    def close(self) -> None:
        self._server.should_exit = True
        self._thread.join(3)
        self._socket.close()

"""The web server of the live page. It serves only a browser on this computer that has the token.

A request sets numbers and choices of the study, and never names a file. The answer to `/updates` is
a stream with one line of JSON for each update.
"""

import asyncio
import json
import secrets
import socket
import threading
import traceback
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import TypeVar

import uvicorn
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect
from starlette.requests import Request as HttpRequest
from starlette.responses import (
    HTMLResponse,
    JSONResponse,
    PlainTextResponse,
    Response,
    StreamingResponse,
)
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..errors import InputError
from ..results.report.page import template
from .assumptions import BUDGET, GROUPS
from .cancelling import CancelledError, cancel_on
from .content import TEMPLATES, Update, plain
from .controls import assumption_controls, size_controls
from .saving import save
from .tabs import LiveStudy, Request, TabRequest

RequestT = TypeVar("RequestT", bound=TabRequest)

HOST = "127.0.0.1"
_MAX_BODY_BYTES = 200_000
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_POLICY = (
    "default-src 'none'; script-src 'nonce-{}'; style-src 'unsafe-inline'; img-src data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


class _Guard:
    """Refuses a request for another host, from another site's page, or without the token."""

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app, self._token = app, token.encode()
        suffix = "" if port == 80 else f":{port}"
        self._hosts = {f"{HOST}{suffix}", f"localhost{suffix}"}

    def _refusal(self, request: HttpRequest) -> str:
        host = request.headers.get("host")
        if host not in self._hosts:
            return "This server answers only at the address that jaxgrid serve printed."
        if request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return "This server answers only its own page."
        if not secrets.compare_digest(request.query_params.get("token", "").encode(), self._token):
            return "The token is missing or wrong. Open the address that jaxgrid serve printed."
        return ""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(HttpRequest(scope))
        app = PlainTextResponse(refusal, 403) if refusal else self._app
        await app(scope, receive, send_with_headers)


async def _parsed(http_request: HttpRequest, model: type[RequestT]) -> RequestT:
    body = b""
    async for chunk in http_request.stream():
        if len(body := body + chunk) > _MAX_BODY_BYTES:
            raise InputError("the request is too large")
    try:
        return model.model_validate_json(body)
    except ValidationError as failure:
        error = failure.errors()[0]
        place = " ".join(map(str, error["loc"][:2]))[:200] or "the request"
        raise InputError(f"{place}: {error['msg'].removeprefix('Input ')}") from None


class _Pin(TabRequest):
    pinned: bool


class LivePage:
    """The handlers of the page's requests.

    Args:
        study: The study with its tabs.
        out: The folder in which each saved state gets a new folder.
        name: The start of those folders' names.
        on_saved: Called with each new folder.
    """

    def __init__(
        self, study: LiveStudy, out: Path, name: str, on_saved: Callable[[Path], None]
    ) -> None:
        self.study, self._out, self._name, self._on_saved = study, out, name, on_saved
        self.saving = threading.Lock()

    def app(self, port: int, token: str) -> Starlette:
        routes = [
            Route("/", self._page),
            Route("/alive", self._alive),
            Route("/updates", self._updates, methods=["POST"]),
            Route("/pin", self._pin, methods=["POST"]),
            Route("/save", self._save, methods=["POST"]),
        ]
        return Starlette(
            routes=routes,
            middleware=[Middleware(_Guard, port, token)],
            exception_handlers={InputError: self._refuse, ClientDisconnect: self._refuse},
        )

    def _in_words(self, error: Exception) -> str:
        return " ".join(map(self.study.variants.wording.sentence, str(error).split("\n")[:3]))

    async def _refuse(self, request: HttpRequest, error: Exception) -> Response:
        return JSONResponse({"state": "refused", "message": self._in_words(error)}, 400)

    async def _page(self, request: HttpRequest) -> Response:
        variants, nonce = self.study.variants, secrets.token_urlsafe()
        data = {
            "assumptions": assumption_controls(variants),
            "sizes": size_controls(variants),
            "groups": GROUPS,
            "budget": BUDGET,
        }
        title = variants.base.scenario.name or "Microgrid study"
        html = template("live.html", TEMPLATES).render(title=title, nonce=nonce, data=data)
        return HTMLResponse(html, headers={"Content-Security-Policy": _POLICY.format(nonce)})

    async def _alive(self, request: HttpRequest) -> Response:
        return JSONResponse({})

    async def _updates(self, http_request: HttpRequest) -> Response:
        request = await _parsed(http_request, Request)
        self.study.variants.checked(request.values)
        return StreamingResponse(self._stream(request), media_type="application/x-ndjson")

    async def _stream(self, request: Request) -> AsyncIterator[str]:
        loop, lines = asyncio.get_running_loop(), asyncio.Queue[str | None]()
        cancelled = self.study.begin(request)

        def put(line: str | None) -> None:
            with suppress(RuntimeError):  # the server has stopped
                loop.call_soon_threadsafe(lines.put_nowait, line)

        def send(update: Update) -> None:
            if not cancelled.is_set():
                put(json.dumps(update, default=plain, allow_nan=False) + "\n")

        def work() -> None:
            cancel_on(cancelled)
            try:
                self.study.respond(request, send)
            except CancelledError:
                pass
            except InputError as error:
                send({"state": "refused", "message": self._in_words(error)})
            except Exception as error:
                traceback.print_exc()
                message = f"These values can't be computed ({type(error).__name__})."
                send({"state": "refused", "message": message})
            put(None)

        # A compilation can't be interrupted, and must not delay the end of the process.
        threading.Thread(target=work, daemon=True).start()
        try:
            while line := await lines.get():
                yield line
        finally:
            cancelled.set()

    async def _pin(self, http_request: HttpRequest) -> Response:
        request = await _parsed(http_request, _Pin)
        pinned = self.study.described(request.tab) if request.pinned else None
        self.study.tab(request.tab).pinned = pinned
        return JSONResponse({})

    async def _save(self, http_request: HttpRequest) -> Response:
        described = self.study.described((await _parsed(http_request, TabRequest)).tab)

        def write() -> Path:
            with self.saving:
                folder = save(self.study.variants, described, self._out, self._name)
                self._on_saved(folder)
            return folder

        return JSONResponse({"folder": str((await run_in_threadpool(write)).absolute())})


class Server(uvicorn.Server):
    """The server of one live page. It listens as soon as it is made.

    Attributes:
        address: The page's address, with the token.
    """

    def __init__(self, page: LivePage, port: int) -> None:
        try:
            self._socket = socket.create_server((HOST, port))
        except OSError as error:
            reason = (error.strerror or str(error)).partition(" (while")[0].lower()
            raise InputError(
                f"can't listen on port {port}: {reason}; choose another, or any with --port 0"
            ) from None
        self._page, port, token = page, self._socket.getsockname()[1], secrets.token_urlsafe(24)
        self.address = f"http://{HOST}:{port}/?token={token}"
        config = uvicorn.Config(
            page.app(port, token),
            log_level="critical",  # a log of requests would have the token
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=1,
        )
        super().__init__(config)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._page.study.cancel_all()
        super().handle_exit(sig, frame)

    def serve_until_stopped(self) -> None:
        """Serve until Ctrl-C. A save that has begun is finished first."""
        with suppress(KeyboardInterrupt):
            self.run([self._socket])
        with self._page.saving:
            self._socket.close()

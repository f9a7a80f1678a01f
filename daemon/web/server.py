"""The HTTP routes. Only / and /metrics are public; what is under /api belongs to the page of the same version."""

import asyncio
import logging
import math
import socket
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler

from thrustd.core.errors import Refusal
from thrustd.daemon.pipeline.commands import MAX_COMMAND_BYTES, BadCommand, Command, parse_command
from thrustd.daemon.pipeline.records import Json
from thrustd.daemon.runtime.message_bus import BusMessage
from thrustd.daemon.runtime.service import Service
from thrustd.daemon.store.database import warn_once
from thrustd.daemon.web.access import Denied, PageAccess
from thrustd.daemon.web.assets import load_assets
from thrustd.daemon.web.callers import sign_of_proxy
from thrustd.daemon.web.connections import Connections
from thrustd.daemon.web.downloads import FILES, Downloads
from thrustd.daemon.web.drift import DriftHistory
from thrustd.daemon.web.hello import hello_payload
from thrustd.daemon.web.history import PageHistory
from thrustd.daemon.web.scopes import Scopes
from thrustd.daemon.web.stream import Stream
from thrustd.daemon.web.worker import PageWorker

# A browser opens six connections beside its stream. The spare ones are for scrapers.
CONNECTIONS_PER_CLIENT, SPARE_CONNECTIONS = 7, 16
KEEPALIVE_S = 5.0
# A zero or a point takes longer. Its reply then comes on the stream.
REPLY_WAIT_S = 2.0
MAX_PLOT_POINTS = 2000
DRIFT_CACHE_S = 1.0
FAULT_LOG_INTERVAL_S = 60.0

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Server": "thrustd",
}

T = TypeVar("T")

log = logging.getLogger(__name__)
# aiohttp quotes the malformed requests that it logs, and so could quote a token.
_unheard = logging.Logger("aiohttp", logging.CRITICAL + 1)


def _error(status: int, reason: str) -> web.Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    response = web.json_response({"ok": False, "error": reason}, status=status, headers=headers)
    response.force_close()
    return response


def _number(request: web.Request, name: str) -> float:
    try:
        if math.isfinite(value := float(request.query[name])):
            return value
    except (KeyError, ValueError):
        pass
    raise Denied(400, f"{name} must be a number")


def _plot_span(request: web.Request) -> tuple[float, float, int]:
    points = int(min(max(_number(request, "points"), 1), MAX_PLOT_POINTS))
    return _number(request, "start_s"), _number(request, "end_s"), points


class PageServer:
    def __init__(self, service: Service, access: PageAccess, listener: socket.socket) -> None:
        self._service, self._access = service, access
        setup, max_clients = service.config.setup, service.config.document.web.max_clients
        self._hello = hello_payload(service.config, service.run_path.name, service.clock.origin_utc_s, access.commands)
        self._assets = load_assets()
        self._connections = Connections(listener, CONNECTIONS_PER_CLIENT * max_clients + SPARE_CONNECTIONS)
        self._stream = Stream(service.bus, self._hello, max_clients)
        self._drifts = DriftHistory(service.run_path, setup.rate_Hz, setup.averaging.span_s)
        self._reader, self._scraper = PageWorker("thrustd-page"), PageWorker("thrustd-metrics")
        self._scopes = Scopes(service.run_path, setup.bindings, self._reader)
        self._downloads = Downloads(service.run_path, service.config.document.storage.min_free_bytes)
        self._newest: dict[str, Json | None] = dict.fromkeys(("reading", "channels"))
        self._drift = (-math.inf, b"")
        self._awaited: dict[asyncio.Future[BusMessage], Command] = {}
        self._fault_logged_s = -math.inf

    async def run(self) -> None:
        """Until cancelled. It never ends by itself, since a job that ends takes the daemon with it."""
        self._service.bus.listeners.append(self._hear)
        try:
            while True:
                try:
                    await self._serve()
                except Exception:
                    self._log_fault()
                    await asyncio.sleep(1.0)
        finally:
            self._service.bus.listeners.remove(self._hear)
            self._reader.close()
            self._scraper.close()
            self._scopes.close()

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_COMMAND_BYTES + 1, logger=_unheard)
        app.on_response_prepare.append(self._add_headers)
        app.add_routes(
            [
                *(web.get(path, self._asset) for path in self._assets),
                web.get("/metrics", self._metrics),
                web.get("/api/stream", self._open_stream),
                web.get("/api/history", self._envelope),
                web.get("/api/channels", self._channel_envelope),
                web.get("/api/events", self._events),
                web.get("/api/points", self._points),
                web.get("/api/shot", self._last_shot),
                web.get("/api/scopes", self._describe_scopes),
                web.get("/api/drift", self._drift_trends),
                web.post("/api/token", self._try_token),
                web.post("/api/command", self._command),
                web.post("/api/download", self._download),
            ]
        )
        runner = web.AppRunner(
            app,
            access_log=None,
            logger=_unheard,
            keepalive_timeout=KEEPALIVE_S,
            lingering_time=1.0,
            shutdown_timeout=0.1,
            auto_decompress=False,
        )
        await runner.setup()
        try:
            assert runner.server is not None
            await self._connections.accept_for(runner.server)
        finally:
            await runner.cleanup()

    def _log_fault(self) -> None:
        if (now_s := self._service.clock.now_s()) - self._fault_logged_s > FAULT_LOG_INTERVAL_S:
            self._fault_logged_s = now_s
            log.exception("the live page's server failed; acquisition goes on")

    def _hear(self, message: BusMessage) -> None:
        """Called from within the pipeline, which nothing here may bring down."""
        try:
            if message.topic in self._newest:
                self._newest[message.topic] = message.payload
            elif message.topic == "reply":
                for future, command in self._awaited.items():
                    if command.id == message.payload["id"] and not future.done():
                        future.set_result(message)
            self._stream.hear(message)
        except Exception:
            self._log_fault()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        await self._connections.take_turn()
        self._connections.renew(request.transport)
        try:
            self._access.check_site(request.headers, may_be_linked=request.path in ("/", "/metrics"))
            return await handler(request)
        except Denied as denied:
            return _error(denied.status, str(denied))
        except web.HTTPRequestEntityTooLarge:
            return _error(413, f"a command is at most {MAX_COMMAND_BYTES} bytes")
        except web.HTTPError as error:
            return _error(error.status, error.reason)
        except (ConnectionError, web.RequestPayloadError):
            return _error(400, "the request was cut short")
        except Refusal as refusal:
            warn_once(f"the live page cannot show the past: {refusal}")
            return _error(503, "the run's log cannot be read")
        except Exception:
            self._log_fault()
            return _error(500, "the page's server failed; the daemon's log has the cause")

    async def _add_headers(self, _request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")

    async def _asset(self, request: web.Request) -> web.Response:
        asset = self._assets[request.path]
        headers = {"ETag": asset.etag, "Cache-Control": "no-cache"}
        if request.headers.get("If-None-Match") == asset.etag:
            return web.Response(status=304, headers=headers)
        return web.Response(body=asset.body, content_type=asset.content_type, charset="utf-8", headers=headers)

    async def _open_stream(self, request: web.Request) -> web.StreamResponse:
        if (transport := request.transport) is None:
            raise ConnectionResetError
        self._connections.exempt(transport)
        try:
            return await self._stream.serve(request, transport)
        finally:
            self._connections.renew(transport)

    async def _ask(self, request: web.Request, question: Callable[[PageHistory], T]) -> T:
        origin_utc_s = _number(request, "origin_utc_s") if "origin_utc_s" in request.query else None
        return await self._scopes.ask(request.query.get("scope", "run"), question, origin_utc_s)

    async def _envelope(self, request: web.Request) -> web.Response:
        span = _plot_span(request)
        body = await self._ask(request, lambda history: history.envelope(*span))
        return web.Response(body=body, content_type="application/octet-stream")

    async def _channel_envelope(self, request: web.Request) -> web.Response:
        names, span = request.query.getall("name", []), _plot_span(request)
        body = await self._ask(request, lambda history: history.channel_envelope(names, *span))
        return web.Response(body=body, content_type="application/octet-stream")

    async def _events(self, request: web.Request) -> web.Response:
        return web.Response(body=await self._ask(request, PageHistory.events), content_type="application/json")

    async def _points(self, request: web.Request) -> web.Response:
        return web.Response(body=await self._ask(request, PageHistory.points), content_type="application/json")

    async def _last_shot(self, _request: web.Request) -> web.Response:
        return web.json_response(self._service.pipeline.persistent.last_shot or {})

    async def _describe_scopes(self, _request: web.Request) -> web.Response:
        return web.Response(body=await self._scopes.describe(), content_type="application/json")

    async def _download(self, request: web.Request) -> web.StreamResponse:
        # A file holds more than the page shows, and costs the stand's machine time and disk.
        await self._check_commander(request)
        if (file := request.query.get("file", "")) not in FILES:
            raise Denied(400, f"file must be one of {', '.join(FILES)}")
        record = await self._ask(request, lambda history: history.record)
        return await self._downloads.serve(request, record, file, partial(self._connections.renew, request.transport))

    async def _drift_trends(self, _request: web.Request) -> web.Response:
        clock, estimator = self._service.clock, self._service.pipeline.estimator
        if clock.now_s() - self._drift[0] > DRIFT_CACHE_S:
            status = self._service.bus.retained.get("status")
            limits = {name: at for name, at in (status.payload if status else {}).get("limits", {}).items() if at}
            baseline_s = estimator.baseline.time_utc_s - clock.origin_utc_s if estimator.baseline else 0.0
            self._drift = clock.now_s(), await self._reader.do(partial(self._drifts.drift, limits, baseline_s))
        return web.Response(body=self._drift[1], content_type="application/json")

    async def _metrics(self, _request: web.Request) -> web.Response:
        retained = {topic: message.payload for topic, message in self._service.bus.retained.items()}
        state = (
            self._hello,
            self._newest["reading"],
            self._newest["channels"],
            retained,
            self._stream.clients,
            self._stream.dropped,
        )

        def render() -> bytes:
            from thrustd.daemon.web.metrics import Snapshot, exposition

            return exposition(Snapshot(*state))

        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=await self._scraper.do(render), headers=headers)

    async def _try_token(self, request: web.Request) -> web.Response:
        self._access.check_token(request.headers)
        return web.json_response({"ok": True})

    async def _check_commander(self, request: web.Request) -> None:
        self._access.check_token(request.headers)
        if self._access.commands == "open":
            peer, own = request.get_extra_info("peername"), request.get_extra_info("sockname")
            if not (peer and own):
                raise ConnectionResetError
            if sign := await asyncio.to_thread(sign_of_proxy, list(request.headers), request.version, peer, own):
                raise Denied(403, f"this request may have come through a proxy ({sign}), so it needs web.token_file")
        # No form can send this type, so even a browser that names no origin cannot be used by another site.
        if request.content_type != "application/json":
            raise Denied(415, "a command is sent as application/json")

    async def _command(self, request: web.Request) -> web.Response:
        await self._check_commander(request)
        body, gate = await request.read(), self._service.gate
        try:
            command = parse_command(body)
        except BadCommand as bad:
            gate.submit(body)  # which counts it, and logs the refusal
            raise Denied(400, str(bad)) from None
        reply: asyncio.Future[BusMessage] = asyncio.get_running_loop().create_future()
        self._awaited[reply] = command
        try:
            over_limit = gate.over_limit
            gate.submit(body)
            if gate.over_limit > over_limit:
                raise Denied(429, "too many commands; wait a moment")
            await asyncio.wait([reply], timeout=REPLY_WAIT_S)
        finally:
            del self._awaited[reply]
        if not reply.done():
            return web.json_response({"id": command.id, "pending": True}, status=202)
        return web.Response(text=reply.result().text, content_type="application/json")

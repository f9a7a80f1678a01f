"""How the daemon, its clients and the `mqtt` driver reach a broker. Light to import, as every client needs it."""

import asyncio
import contextlib
import math
import os
import socket
import ssl
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

import aiomqtt

from thrustd.core.errors import Refusal

AnyPath = str | os.PathLike[str]

PLAIN_PORT, TLS_PORT = 1883, 8883
TIMEOUT_S = 3.0
KEEPALIVE_S = 5
MAX_INCOMING = 1000
TOO_LARGE = "Packet too large"


def parse_address(text: str, tls: bool = False) -> tuple[str, int]:
    if "@" in text:
        raise Refusal("a broker's address is HOST:PORT, with no user or password in it")
    try:
        parts = urlsplit("//" + text.strip())
        if not parts.hostname or parts.path or parts.port == 0 or not parts.hostname.encode("idna"):
            raise ValueError
        return parts.hostname, parts.port or (TLS_PORT if tls else PLAIN_PORT)
    except ValueError:
        raise Refusal(f"{text!r} is not HOST:PORT, such as 127.0.0.1:1883") from None


class _TidySocket(ssl.SSLSocket):
    """paho leaves the socket open when the handshake fails."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class Client(aiomqtt.Client):
    """Mends, through aiomqtt's private parts, connections that it leaves open and what it drops."""

    # Only MQTT 5 tells these.
    refusal: str | None = None  # why the broker turned down the message whose `publish` has just returned
    max_packet_bytes = math.inf

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._refusals: dict[int, str] = {}
        paho: Any = self._client
        acknowledge = paho._handle_pubackcomp

        def acknowledge_any(kind: str) -> Any:
            # Mosquitto gives this reason for its message_size_limit. The standard does not, so paho would hang up.
            if (packet := paho._in_packet["packet"])[2:3] == b"\x95":
                self._refusals[int.from_bytes(packet[:2])] = TOO_LARGE
                paho._in_packet["packet"] = packet[:2]
                paho._in_packet["remaining_length"] = 2
            return acknowledge(kind)

        paho._handle_pubackcomp = acknowledge_any

    async def __aenter__(self) -> Self:
        # Shielded, as the thread that connects cannot be cancelled, and someone must close what it opens.
        entering = asyncio.ensure_future(super().__aenter__())
        try:
            return await asyncio.shield(entering)
        except BaseException:
            entering.add_done_callback(self._abandon)
            raise

    def _abandon(self, entering: "asyncio.Future[Self]") -> None:
        """A login that is answered late would live on, with its will."""
        if not entering.cancelled():
            entering.exception()
        self._client.disconnect()

    async def __aexit__(self, *exception: Any) -> None:
        try:
            await super().__aexit__(*exception)
        except aiomqtt.MqttError:  # not even the goodbye could be sent; paho closes a socket that has ended
            if isinstance(connection := self._client.socket(), socket.socket):
                with contextlib.suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
            if exception[0] is None:  # else it would hide why the connection is being left
                raise

    async def _wait_for(self, fut: Awaitable[Any], timeout: float | None) -> Any:  # noqa: ASYNC109
        """Python 3.11's `asyncio.wait_for` drops a cancellation that comes together with the answer."""
        timeout_s = self.timeout if timeout is None else timeout
        try:
            async with asyncio.timeout(None if timeout_s == math.inf else timeout_s):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("Operation timed out") from None

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """The socket may be closed by the loop's next turn, and its number be another's."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                write()  # there is nearly always room, and an alarm should not wait a turn to be told so
            if sock.fileno() >= 0 and client.want_write():
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        if mid in self._pending_publishes and reason_code.is_failure:
            self._refusals[mid] = str(reason_code)
        super()._on_publish(client, userdata, mid, reason_code, properties)

    @contextlib.contextmanager
    def _pending_call(self, mid: int, value: Any, pending_dict: dict[int, Any]) -> Iterator[None]:
        with super()._pending_call(mid, value, pending_dict):
            yield
        self.refusal = self._refusals.pop(mid, None)

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self.max_packet_bytes = getattr(properties, "MaximumPacketSize", math.inf)
        super()._on_connect(client, userdata, flags, reason_code, properties)


@dataclass(frozen=True)
class BrokerAccess:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @classmethod
    def of(
        cls,
        broker: str,
        username: str | None,
        password: str | None,
        tls: bool | None,
        ca_file: AnyPath | None,
        cert_file: AnyPath | None = None,
        key_file: AnyPath | None = None,
        locate: Callable[[str], Path] = Path,
    ) -> Self:
        """From what a user typed. A certificate turns TLS on, and TLS chooses the default port."""
        tls = bool(tls or ca_file or cert_file)
        files = (locate(os.fspath(name)) if name else None for name in (ca_file, cert_file, key_file))
        return cls(*parse_address(broker, tls), username, password, tls, *files)

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        loading = self.ca_file
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if loading := self.cert_file:
                context.load_cert_chain(loading, self.key_file)
        except OSError as error:
            raise Refusal(f"cannot load the certificate {loading} ({error.strerror or error})") from None
        context.sslsocket_class = _TidySocket
        return context

    def client(self, **options: Any) -> Client:
        """A new client; one is never reused after its connection has ended."""
        if "tls_context" not in options:
            options["tls_context"] = self.tls_context()
        return Client(
            self.host,
            self.port,
            username=self.username,
            password=self.password,
            timeout=TIMEOUT_S,
            keepalive=KEEPALIVE_S,
            max_queued_incoming_messages=MAX_INCOMING,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )

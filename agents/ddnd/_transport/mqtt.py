"""One MQTT connection that comes back by itself: paho speaks the protocol, and asyncio moves the bytes.

paho's own loops make three system calls for each packet read and one for each written, and fail past
1,024 descriptors. Here its socket is a pair of buffers on an asyncio transport, so a round's frames
cross in a few calls, on any event loop, with TLS and TCP_NODELAY from asyncio.
"""

import asyncio
import ssl
from collections.abc import Callable, Iterable
from contextlib import suppress
from io import BytesIO
from secrets import token_hex
from typing import Any, cast

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from ddnd._transport.broker import Broker, BrokerError

Receiver = Callable[[str, bytes, bool], None]
"""Takes a topic, its payload, and whether the broker had kept it from before we subscribed."""

_KEEPALIVE = 30
_HANDSHAKE_SECONDS = 10.0
_RETRY_SECONDS = 0.25
_FILTERS_PER_PACKET = 200
_PACKETS_PER_WRITE = 12
"""Few enough that the broker works on the first frames of a round while the rest are computed."""
_UNHEEDED = MQTTMessageInfo(0)


class _Refused(BrokerError):
    """Trying again would not help."""


class _Pipe(asyncio.Protocol):
    """A protocol to asyncio, and a socket to paho."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._loop = asyncio.get_running_loop()
        self._incoming = BytesIO()
        self._outgoing: list[bytes] = []
        self.lost = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost.set()

    def data_received(self, data: bytes) -> None:
        self._incoming = incoming = BytesIO(data)
        read, size = self._client.loop_read, len(data)
        while incoming.tell() < size:
            if read():
                self._transport.abort()
                return
        if self._client.want_write():  # paho holds back what is published inside its callbacks
            self._client.loop_write()

    def recv(self, size: int) -> bytes:
        if data := self._incoming.read(size):
            return data
        raise BlockingIOError

    def send(self, data: bytes) -> int:
        outgoing = self._outgoing
        outgoing.append(data)
        if len(outgoing) == 1:
            self._loop.call_soon(self._flush)
        elif len(outgoing) >= _PACKETS_PER_WRITE:
            self._flush()
        return len(data)

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def setblocking(self, flag: bool) -> None:
        """It never blocks."""

    def _flush(self) -> None:
        if self._outgoing and not self._transport.is_closing():
            self._transport.write(b"".join(self._outgoing))
        self._outgoing.clear()


class _PipedClient(Client):
    """All that relies on paho's private methods is here."""

    pipe: _Pipe
    receive: Receiver

    def post(self, topic: str, payload: bytes, retain: bool) -> None:
        """`publish` at QoS 0, without the locks that it makes for every message."""
        self._send_publish(0, topic.encode(), payload, 0, retain, False, _UNHEEDED)

    def _create_socket(self) -> Any:
        vars(self).update(_sock_recv=self.pipe.recv, _sock_send=self.pipe.send)
        return self.pipe

    def _easy_log(self, level: Any, fmt: str, *args: Any) -> None:
        """Nobody reads it."""

    def _packet_queue(self, command: int, packet: Any, mid: int, qos: int, info: Any = None) -> MQTTErrorCode:
        """The pipe never blocks, so a posted packet need not wait in paho's queue."""
        if info is _UNHEEDED:
            self.pipe.send(packet)
            return MQTTErrorCode.MQTT_ERR_SUCCESS
        return super()._packet_queue(command, packet, mid, qos, info)

    def _handle_on_message(self, message: MQTTMessage) -> None:
        """There is one receiver, so paho's search of its filters, under two locks, is time lost."""
        self.receive(message.topic, bytes(message.payload), message.retain)


class Connection:
    """Subscriptions outlive a broker's restart. What is published while it is away is lost."""

    def __init__(
        self,
        broker: Broker,
        receive: Receiver,
        on_connect: Callable[[], None] = lambda: None,
        will: tuple[str, bytes] | None = None,
    ) -> None:
        self.broker = broker
        self.connected = False
        self._receive, self._on_connect, self._will = receive, on_connect, will
        self._tls = broker.tls_context()
        self._filters: dict[str, None] = {}
        self._client: _PipedClient | None = None
        self._answers: dict[int, asyncio.Future[Any]] = {}

    async def open(self, patience: float = 0.0) -> None:
        """Connect and subscribe, trying again for `patience` seconds. Raises BrokerError."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + patience
        while True:
            try:
                async with asyncio.timeout(_HANDSHAKE_SECONDS):
                    await self._handshake()
                break
            except (OSError, TimeoutError) as error:
                self._drop()
                if isinstance(error, _Refused):
                    raise
                if isinstance(error, ssl.SSLCertVerificationError):
                    raise BrokerError(
                        f"The broker at {self.broker.url} is not trusted: {error.verify_message}. "
                        "Set DDND_CA_FILE to its CA's certificate, and use the host name that it was issued for."
                    ) from error
                if loop.time() >= deadline:
                    raise BrokerError(
                        f"Cannot reach the broker at {self.broker.url}: {str(error) or 'no answer'}. "
                        "Check the address, and that the broker is running."
                    ) from error
            await asyncio.sleep(_RETRY_SECONDS)
        self._on_connect()

    async def keep(self, patience: float) -> None:
        """Keep an open connection up until cancelled. Raises BrokerError after an outage of `patience` seconds."""
        while self._client:
            with suppress(TimeoutError):
                async with asyncio.timeout(1.0):
                    await self._client.pipe.lost.wait()
            if self._client.pipe.lost.is_set():
                self._drop()
                await asyncio.sleep(_RETRY_SECONDS)
                await self.open(patience)
            else:
                self._client.loop_misc()

    def subscribe(self, filters: Iterable[str]) -> None:
        new = [topic for topic in filters if topic not in self._filters]
        self._filters.update(dict.fromkeys(new))
        if self.connected and self._client:
            self._send_filters(self._client, new)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        if self.connected and self._client:
            self._client.post(topic, payload, retain)

    async def close(self) -> None:
        """Leave without the last will, once the broker has read all that was published."""
        client = self._client
        if client and self.connected:
            with suppress(OSError, TimeoutError):
                async with asyncio.timeout(_HANDSHAKE_SECONDS):
                    # A broker reads in order, so its answer to anything vouches for all before it.
                    await self._answer(client, client.unsubscribe("ddnd/goodbye")[1])
                    client.disconnect()
                    await client.pipe.lost.wait()
        self._drop()

    async def _handshake(self) -> None:
        broker = self.broker
        client = _PipedClient(CallbackAPIVersion.VERSION2, f"ddnd-{token_hex(8)}", reconnect_on_failure=False)
        client.receive = self._receive
        client.on_connect = lambda _client, _data, _flags, code, _properties: self._answered(0, code)
        client.on_subscribe = client.on_unsubscribe = lambda _c, _d, mid, codes, _p: self._answered(mid, codes)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if self._will:
            client.will_set(*self._will)
        _, client.pipe = await asyncio.get_running_loop().create_connection(
            lambda: _Pipe(client), broker.host, broker.port, ssl=self._tls
        )
        self._client = client
        client.connect(broker.host, broker.port, _KEEPALIVE)
        code = await self._answer(client, 0)
        if code in ("Not authorized", "Bad user name or password"):
            raise _Refused(f"The broker at {broker.url} refuses us: {code}. Check DDND_USERNAME and DDND_PASSWORD.")
        if code.is_failure:
            raise ConnectionError(str(code))
        self.connected = True
        if self._filters:
            await self._answer(client, self._send_filters(client, list(self._filters)))

    def _send_filters(self, client: Client, filters: list[str]) -> int | None:
        mid = None
        for start in range(0, len(filters), _FILTERS_PER_PACKET):
            _, mid = client.subscribe([(topic, 0) for topic in filters[start : start + _FILTERS_PER_PACKET]])
        return mid

    async def _answer(self, client: _PipedClient, mid: int | None) -> Any:
        if mid is None:
            raise ConnectionError("it hung up")
        self._answers[mid] = answer = asyncio.get_running_loop().create_future()
        lost = asyncio.ensure_future(client.pipe.lost.wait())
        try:
            await asyncio.wait([answer, lost], return_when=asyncio.FIRST_COMPLETED)
        finally:
            lost.cancel()
            del self._answers[mid]
        if not answer.done():
            raise ConnectionError("it hung up")
        return answer.result()

    def _answered(self, mid: int, value: Any) -> None:
        if (answer := self._answers.get(mid)) and not answer.done():
            answer.set_result(value)

    def _drop(self) -> None:
        self.connected = False
        if self._client:
            self._client.pipe.close()
            self._client = None

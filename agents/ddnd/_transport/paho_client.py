"""paho's client on an asyncio transport: paho speaks the protocol, and asyncio moves the bytes.

paho's own loops make three system calls for each packet read and one for each written, and fail past
1,024 descriptors. Here its socket is a pair of buffers on an asyncio transport, so a round's frames
cross in a few calls, on any event loop, with TLS and TCP_NODELAY from asyncio.
"""

import asyncio
from collections.abc import Callable
from io import BytesIO
from typing import Any, cast

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import MQTTErrorCode

Receiver = Callable[[str, bytes, bool], None]
"""Takes a topic, its payload, and whether the broker had kept it from before we subscribed."""

_PACKETS_PER_WRITE = 12
"""Few enough that the broker works on the first frames of a round while the rest are computed."""
_UNTRACKED = MQTTMessageInfo(0)


class Pipe(asyncio.Protocol):
    """The adapter between the two: asyncio uses it as a protocol, and paho uses it as a socket."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._loop = asyncio.get_running_loop()
        self._incoming = BytesIO()
        self._outgoing: list[bytes] = []
        self.lost = asyncio.Event()
        self.has_received = False
        """Set whenever bytes arrive. Whoever watches for silence clears it."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost.set()

    def data_received(self, data: bytes) -> None:
        self.has_received = True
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

    def abort(self) -> None:
        """Unlike `close`, this does not wait for unsent data, which a frozen broker would never take."""
        self._outgoing.clear()
        self._transport.abort()

    def setblocking(self, flag: bool) -> None:
        """paho calls this on its socket, but a pipe never blocks."""

    def _flush(self) -> None:
        if self._outgoing and not self._transport.is_closing():
            self._transport.write(b"".join(self._outgoing))
        self._outgoing.clear()


class PipedClient(Client):
    """A paho client that uses a `Pipe`. All code that relies on paho's private methods is in this class."""

    pipe: Pipe
    receive: Receiver

    def post(self, topic: str, payload: bytes, retain: bool) -> None:
        """`publish` at QoS 0, without the locks that it makes for every message."""
        self._send_publish(0, topic.encode(), payload, 0, retain, False, _UNTRACKED)

    def ping(self) -> None:
        self._send_pingreq()

    def _create_socket(self) -> Any:
        vars(self).update(_sock_recv=self.pipe.recv, _sock_send=self.pipe.send)
        return self.pipe

    def _easy_log(self, level: Any, fmt: str, *args: Any) -> None:
        """Skip paho's logging, which nothing reads."""

    def _packet_queue(self, command: int, packet: Any, mid: int, qos: int, info: Any = None) -> MQTTErrorCode:
        """The pipe never blocks, so a posted packet need not wait in paho's queue."""
        if info is _UNTRACKED:
            self.pipe.send(packet)
            return MQTTErrorCode.MQTT_ERR_SUCCESS
        return super()._packet_queue(command, packet, mid, qos, info)

    def _handle_on_message(self, message: MQTTMessage) -> None:
        """Call the only receiver directly. paho would first search its filters, under two locks."""
        self.receive(message.topic, bytes(message.payload), message.retain)

"""The one MQTT packet that a run sends in bulk: PUBLISH at QoS 0, as in section 3.3 of MQTT 3.1.1."""

from functools import lru_cache

PUBLISH, RETAIN = 0x30, 0x01
_MORE = 0x80
"""In a packet's length, this bit says that another byte follows."""
_LENGTH_BYTES = 4


def publish_packet(topic: str, payload: bytes, retain: bool) -> bytes:
    name = topic.encode()
    return _before_topic(len(name), len(payload), retain) + name + payload


@lru_cache(maxsize=4096)
def _before_topic(topic_size: int, payload_size: int, retain: bool) -> bytes:
    header, length = bytearray([PUBLISH | retain]), 2 + topic_size + payload_size
    while length >= _MORE:
        header.append(length % _MORE | _MORE)
        length //= _MORE
    return bytes([*header, length]) + topic_size.to_bytes(2)


class PacketSplitter:
    """Cuts a stream into whole packets of any type."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self._lacking = 0
        """The bytes that the unfinished packet still needs, as far as is known."""

    def feed(self, data: bytes) -> list[tuple[bytes, int]]:
        """Each packet that these bytes complete, and the size of its fixed header. Raises ValueError."""
        if self._pieces:
            self._pieces.append(data)
            if (lacking := self._lacking - len(data)) > 0:
                self._lacking = lacking
                return []
            data, self._pieces = b"".join(self._pieces), []
        packets, start, size = [], 0, len(data)
        while start < size:
            body, length, shift, byte = start + 1, 0, 0, _MORE
            while byte & _MORE and body < size:
                if body - start > _LENGTH_BYTES:
                    raise ValueError("a packet's length is malformed")
                byte = data[body]
                body, length, shift = body + 1, length | (byte & ~_MORE) << shift, shift + 7
            if byte & _MORE or body + length > size:
                self._pieces, self._lacking = [data[start:]], 0 if byte & _MORE else body + length - size
                break
            packets.append((data[start : body + length], body - start))
            start = body + length
        return packets

"""The embedded broker waits for a reader that is busy, but keeps only so much for one that has stopped."""

import asyncio

import pytest

from ddnd._transport import embedded_broker
from ddnd._transport.connection import Connection
from ddnd._transport.messages import PIECE_BYTES


async def pieces_after_a_pause(count, seconds=0.0):
    """How many pieces reach a reader that reads nothing while they are sent, and for these seconds more."""
    arrived = []
    async with embedded_broker.embedded_broker() as broker:
        reader, writer = Connection(broker, lambda *_: arrived.append(1)), Connection(broker, lambda *_: None)
        reader.subscribe(["matrix"])
        await reader.open()
        await writer.open()
        client = reader._client
        client.pipe._transport.pause_reading()
        for _ in range(count):
            writer.publish("matrix", bytes(PIECE_BYTES))
        await writer._wait_for_reply(writer._client, writer._client.unsubscribe("nothing")[1])
        await writer.close()
        await asyncio.sleep(seconds)
        client.pipe._transport.resume_reading()
        await reader.close()
    return len(arrived)


async def test_several_of_the_largest_matrices_wait_for_a_busy_reader():
    assert await pieces_after_a_pause(120) == 120


@pytest.mark.slow
async def test_a_reader_may_be_busy_for_longer_than_the_brokers_default_of_10_seconds():
    assert await pieces_after_a_pause(20, seconds=11.0) == 20


async def test_a_reader_that_has_stopped_is_cut_off_at_the_limit(monkeypatch):
    monkeypatch.setattr(embedded_broker, "_MOST_PENDING_BYTES", 10 * PIECE_BYTES)
    assert await pieces_after_a_pause(40) < 40

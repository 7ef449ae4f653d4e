"""Packets are cut from a stream wherever it is broken up, and read the same by paho's own client."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddnd._algorithms.registry import BUILT_IN, find_algorithm
from ddnd._hosting.listener import Listener
from ddnd._transport.broker import Broker
from ddnd._transport.connection import Connection
from ddnd._transport.frames import Codec, encode
from ddnd._transport.packets import PacketSplitter, publish_packet
from support.brokers import eavesdrop, wait_for
from support.runs import run, with_events

SIZES = [0, 1, 120, 121, 122, 16_376, 16_377, 16_378, 2_097_200]
"""With a topic of 4 bytes, these lie on both sides of each step in the size of a packet's length."""


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.sampled_from(SIZES[:-1]), max_size=5), st.lists(st.integers(0, 400)), st.integers(1, 20_000))
def test_any_breaks_in_the_stream_give_the_same_packets(sizes, breaks, stride):
    packets = [publish_packet("a/é", b"\xff" * size, False) for size in sizes] + [b"\xd0\x00"]
    stream, splitter = b"".join(packets), PacketSplitter()
    ends = sorted({*breaks, *range(0, len(stream), stride), len(stream)})
    found = [packet for start, end in pairwise(ends) for packet in splitter.feed(stream[start:end])]
    assert [packet for packet, _ in found] == packets
    assert [len(packet) - header for packet, header in found] == [*(6 + size for size in sizes), 0]


def test_an_endless_length_is_refused():
    with pytest.raises(ValueError, match="malformed"):
        PacketSplitter().feed(b"\x30" + b"\xff" * 9)


async def test_messages_of_every_size_reach_this_client_and_a_plain_one(mosquitto):
    received, sent = [], [("a/é", b"x" * size) for size in SIZES]
    connection = Connection(Broker.parse(mosquitto.url), lambda topic, payload, _: received.append((topic, payload)))
    connection.subscribe(["a/#"])
    with eavesdrop(mosquitto.port, "a/#") as outside:
        async with connection.kept_open():
            for message in sent:
                connection.publish(*message)
        wait_for(lambda: len(outside.messages) == len(sent), "the messages")
    assert received == outside.messages == sent


@pytest.mark.parametrize("algorithm", [name for name in BUILT_IN if name not in ("interior", "admm")])
def test_a_built_in_algorithms_frames_pass_the_check_that_its_own_process_skips(algorithm):
    codec, checked = Codec(find_algorithm(algorithm).Message), []

    class Check(Listener):
        wants_frames = True

        def frame(self, agent, frame):
            checked.append(codec.decode(encode(frame)).keys() == frame.keys())

    slow_link = {"round": 1, "do": "degrade", "link": ["EB1/router", "EB2/router"], "delay": 2}
    cut = {"round": 1, "do": "cut", "link": ["EB3/router", "EB4/router"]}
    run(with_events("five-bodies", slow_link, cut), Check(), algorithm=algorithm, max_rounds=15)
    assert set(checked) == {True}

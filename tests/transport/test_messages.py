"""A planner's messages as bytes, and their delivery once and in order."""

import numpy as np
import pytest

from ddnd._agent.free.channel import Channel
from ddnd._transport.messages import Envelope, PieceJoiner, measure, pieces_of, with_checksum

PLAN = 0, 1, "A/router", 23


def test_a_large_message_travels_in_pieces_below_1_mb_and_keeps_every_bit():
    matrix = np.random.default_rng(0).normal(size=(500, 500)).T
    envelope = Envelope(PLAN, 7, 3, {"matrix": matrix, "more": [{"odd": np.array([np.nan, np.inf])}, "text\n"]})
    pieces, joiner = pieces_of(envelope), PieceJoiner()
    assert (len(pieces), max(map(len, pieces)) < 1e6) == (3, True)
    assert measure(envelope) == (3, sum(len(with_checksum(piece, "id")) for piece in pieces))
    only_arrays = envelope._replace(message={"step": np.zeros(12), "vectors": np.zeros((2, 0))})
    assert measure(only_arrays) == (1, len(with_checksum(pieces_of(only_arrays)[0], "id")))
    assert [joiner.add(piece) for piece in (pieces[0], pieces[2])] == [None, None]
    *_, whole = map(joiner.add, pieces)
    assert whole[:3] == envelope[:3]
    assert np.array_equal(whole.message["matrix"], matrix)
    assert np.array_equal(whole.message["more"][0]["odd"], [np.nan, np.inf], equal_nan=True)
    assert whole.message["more"][1] == "text\n"


@pytest.mark.parametrize(
    "rest", [b"", b"[]\n", b"{}\n12345678", b'{"a":{"$array":[2]}}\n12345678', b'{"a":{"$array":"x"}}\n', b"{}\n123"]
)
def test_a_malformed_message_is_refused(rest):
    for payload in rest, b'[[0,1,"A/router",23],0,0,0,1]\n' + rest:
        with pytest.raises(ValueError, match=r"\w"):
            PieceJoiner().add(payload)


def test_a_channel_delivers_once_and_in_order_and_resends_only_what_is_lost():
    sender, receiver = Channel(PLAN), Channel(PLAN)
    first, second, third = (sender.send({"n": number}, frame=4, now=0.0) for number in range(3))
    assert [receiver.receive(envelope) for envelope in (third, first, first, third)] == [True, True, False, False]
    sender.acknowledge(receiver.received)
    assert list(sender.resend(seen_frame=4, sent_before=1.0, frame=5, now=1.0)) == []
    again = list(sender.resend(seen_frame=5, sent_before=1.0, frame=5, now=1.0))
    assert again == [second, third]
    receiver.receive(again[0])
    assert [receiver.take(None, 0, []) for _ in range(4)] == [{"n": 0}, {"n": 1}, {"n": 2}, None]

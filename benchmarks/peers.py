"""Lock-step rounds with no arithmetic, by other means than ddnd's.

In `one_socket` all agents share a connection, as ddnd's do. In the others, every agent has one of its own.
Each function takes the graph, the broker's port, a real frame to send, the rounds and a stopwatch.
"""

import asyncio
import json
import logging
import socket
from collections import Counter

HOST = "127.0.0.1"


def topic(name):
    return f"bench/{name}"


def _packet(kind, body):
    size, length = len(body), bytearray()
    while True:
        size, digit = divmod(size, 128)
        length.append(digit | (128 if size else 0))
        if not size:
            return bytes([kind, *length]) + body


def _text(text):
    return len(text.encode()).to_bytes(2, "big") + text.encode()


class _BareConnection(asyncio.Protocol):
    """Sends ready-made bytes for some agents, and reads only a packet's length and whether its round is odd.

    They all take a round once each of their neighbours' frames has come.
    """

    def __init__(self, graph, names, frame, rounds, stopwatch):
        loop = asyncio.get_running_loop()
        self.subscribed, self.done = loop.create_future(), loop.create_future()
        self.senders = sorted({neighbour for name in names for neighbour in graph[name]})
        self.rounds, self.stopwatch = rounds, stopwatch
        self.packets = [
            b"".join(_packet(0x30, _text(topic(name)) + json.dumps(frame).encode() + bytes([odd])) for name in names)
            for odd in (0, 1)
        ]
        self.round, self.heard, self.rest = 0, [0, 0], b""

    def connection_made(self, transport):
        self.transport = transport
        transport.write(_packet(0x10, _text("MQTT") + b"\x04\x02\x00\x00" + _text("")))
        transport.write(_packet(0x82, b"\x00\x01" + b"".join(_text(topic(n)) + b"\x00" for n in self.senders)))

    def data_received(self, data):
        data, at = self.rest + data, 0
        while at + 3 <= len(data):
            size = data[at + 1]
            end = at + 2 + size if size < 128 else at + 3 + size - 128 + 128 * data[at + 2]
            if end > len(data):
                break
            if data[at] == 0x30:
                self.heard[data[end - 1]] += 1
            elif data[at] == 0x90:
                self.subscribed.set_result(None)
            at = end
        self.rest = data[at:]
        while self.round < self.rounds and self.heard[self.round % 2] == len(self.senders):
            self.heard[self.round % 2] = 0
            self.round += 1
            self.stopwatch.reach(self.round)
            if self.round == self.rounds:
                self.done.set_result(None)
            else:
                self.transport.write(self.packets[self.round % 2])


async def _bare(groups, graph, port, frame, rounds, stopwatch):
    connections = [_BareConnection(graph, names, frame, rounds, stopwatch) for names in groups]
    for connection in connections:
        await asyncio.get_running_loop().create_connection(lambda connection=connection: connection, HOST, port)
        await connection.subscribed
    for connection in connections:
        connection.transport.write(connection.packets[0])
    await asyncio.gather(*(connection.done for connection in connections))
    for connection in connections:
        connection.transport.close()


async def one_socket(graph, *arguments):
    await _bare([list(graph)], graph, *arguments)


async def bare_sockets(graph, *arguments):
    await _bare([[name] for name in graph], graph, *arguments)


async def aiomqtt_loop(graph, port, frame, rounds, stopwatch):
    import aiomqtt

    ready = asyncio.Barrier(len(graph))

    async def agent(name, neighbours):
        async with aiomqtt.Client(HOST, port, socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]) as client:
            await client.subscribe([(topic(neighbour), 0) for neighbour in neighbours])
            await ready.wait()
            heard = Counter()
            for round in range(rounds):
                await client.publish(topic(name), json.dumps(frame | {"round": round}))
                while heard[round] < len(neighbours):
                    heard[json.loads((await anext(client.messages)).payload)["round"]] += 1
                stopwatch.reach(round + 1)

    await asyncio.gather(*(agent(name, neighbours) for name, neighbours in graph.items()))


async def mango_containers(graph, port, frame, rounds, stopwatch):
    import mango

    logging.getLogger("mango").setLevel(logging.CRITICAL)  # it reports each disconnection as an error

    class Agent(mango.Agent):
        def __init__(self, name, neighbours):
            super().__init__()
            self.topic, self.degree = topic(name), len(neighbours)
            self.round, self.heard, self.done = 0, Counter(), asyncio.Event()

        def send_frame(self):
            self.schedule_instant_message(frame | {"round": self.round}, mango.addr(self.topic, None))

        def handle_message(self, content, meta):
            self.heard[content["round"]] += 1
            while self.heard[self.round] == self.degree:
                self.round += 1
                stopwatch.reach(self.round)
                if self.round == rounds:
                    self.done.set()
                else:
                    self.send_frame()

    containers = [mango.create_mqtt_container((HOST, port), client_id=name) for name in graph]
    agents = [box.register(Agent(*item)) for box, item in zip(containers, graph.items(), strict=True)]
    async with mango.activate(*containers):
        for container, agent, neighbours in zip(containers, agents, graph.values(), strict=True):
            container.mqtt_client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for neighbour in neighbours:
                await container.subscribe_for_agent(aid=agent.aid, topic=topic(neighbour), qos=0)
        for agent in agents:
            agent.send_frame()
        await asyncio.gather(*(agent.done.wait() for agent in agents))

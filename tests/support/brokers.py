"""Real brokers on loopback, and a plain paho client to watch them with."""

import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from unittest import SkipTest

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=90):
    """The limit only keeps a failure from hanging; it measures nothing."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


class Mosquitto:
    """Can be killed and started again on the same port. Skips the test where Mosquitto is not installed."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self._program = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
        if not self._program:
            raise SkipTest("Mosquitto is not installed")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._file = folder / f"mosquitto-{self.port}.conf"
        self._file.write_text(f"listener {self.port} 127.0.0.1\nset_tcp_nodelay true\n{settings}\n")
        self._process = None

    def start(self):
        self._process = subprocess.Popen([self._program, "-c", self._file], stderr=subprocess.DEVNULL)
        wait_for(self._is_listening, "Mosquitto")
        return self

    def send_signal(self, number):
        self._process.send_signal(number)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def _is_listening(self):
        assert self._process.poll() is None, "Mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@contextmanager
def mosquitto_with(folder, settings):
    broker = Mosquitto(folder, f"allow_anonymous true\nuser root\n{settings}").start()
    try:
        yield broker
    finally:
        broker.kill()


class Eavesdropper:
    """Knows nothing of ddnd. `messages` holds (topic, payload) in order, with JSON decoded where it is JSON."""

    def __init__(self, port, *filters, login=()):
        self.messages = []
        self.latest = {}
        subscribed = []
        self.client = Client(CallbackAPIVersion.VERSION2)
        if login:
            self.client.username_pw_set(*login)
        self.client.reconnect_delay_set(1, 1)
        self.client.on_connect = lambda client, *_: client.subscribe([(topic, 0) for topic in filters])
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        self.client.on_message = self._keep
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        wait_for(lambda: subscribed, "the subscription")

    def publish(self, topic, payload, retain=False):
        data = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        self.client.publish(topic, data, qos=1, retain=retain).wait_for_publish(30)

    def events(self, kind):
        return [event for topic, event in list(self.messages) if topic.endswith("/events") and event["event"] == kind]

    def _keep(self, client, data, message):
        try:
            payload = json.loads(message.payload)
        except (ValueError, RecursionError):
            payload = message.payload
        self.messages.append((message.topic, payload))
        self.latest[message.topic] = payload


@contextmanager
def eavesdrop(port, *filters, login=()):
    listener = Eavesdropper(port, *filters, login=login)
    try:
        yield listener
    finally:
        listener.client.disconnect()
        listener.client.loop_stop()

"""A live run and a dashboard as real processes, and a headless browser to open it with."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import pytest

_QUIET_BROWSER = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def ddnd(*arguments):
    command = [sys.executable, "-m", "ddnd", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def dashboard(broker_url, *flags):
    with ddnd("dashboard", "--broker", broker_url, "--port", 0, *flags) as process:
        yield Client(process.stdout.readline().removeprefix("Dashboard: ").strip(), process)


class Client:
    """Asks as the page does, with no proxy in between."""

    def __init__(self, url, process=None):
        self.url, self.process = url, process

    def request(self, method, path, body=None, headers=()):
        connection = HTTPConnection(urlsplit(self.url).netloc, timeout=60)
        try:
            connection.request(method, path, body, dict(headers))
            response = connection.getresponse()
            return response.status, response.read().decode(), response.headers
        finally:
            connection.close()

    def state(self, **query):
        return json.loads(self.request("GET", f"/api/state?{urlencode(query)}")[1])

    def send(self, command, **headers):
        body = command if isinstance(command, str) else json.dumps(command)
        return self.request("POST", "/api/command", body, {"Content-Type": "application/json", **headers})[:2]


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    names = os.environ.get("DDND_BROWSER"), "chromium", "chromium-browser", "google-chrome"
    if not (program := next(filter(None, map(shutil.which, filter(None, names))), None)):
        pytest.skip("there is no Chromium on PATH: install it, or name one in DDND_BROWSER")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=_QUIET_BROWSER)
        try:
            yield browser
        finally:
            browser.close()

"""A broker's address, and the credentials for it."""

import os
import ssl
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from ddnd._model.errors import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class BrokerError(ConnectionError):
    """The broker cannot be reached, or refuses the client. The message names the broker's address."""


@dataclass(frozen=True, slots=True)
class Broker:
    host: str
    port: int
    tls: bool = False
    ca_file: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> "Broker":
        """Read `mqtt[s]://HOST[:PORT]`, with DDND_CA_FILE, DDND_USERNAME and DDND_PASSWORD from the environment."""
        if "@" in url:
            raise InputError("--broker: keep credentials out of the address. Set DDND_USERNAME and DDND_PASSWORD.")
        fix = "Write it as mqtt://HOST:PORT or mqtts://HOST:PORT."
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError as error:
            raise InputError(f"--broker {url}: {error}. {fix}") from error
        if parts.scheme not in _PORTS or not parts.hostname or parts.path.strip("/") or port == 0:
            raise InputError(f"--broker {url}: this is not a broker's address. {fix}")
        ca_file, username, password = (
            os.environ.get(f"DDND_{name}") or None for name in ("CA_FILE", "USERNAME", "PASSWORD")
        )
        return cls(parts.hostname, port or _PORTS[parts.scheme], parts.scheme == "mqtts", ca_file, username, password)

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        try:
            return ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"DDND_CA_FILE={self.ca_file}: {error}. Name the CA's certificate, as PEM.") from error

"""Keeps other web sites away from the dashboard.

Any page that a browser has open can send requests to loopback. The `Origin` header reveals such a request. If the
site has pointed its own host name at loopback instead (DNS rebinding), the `Host` header reveals it.
"""

from collections.abc import Iterable
from contextlib import suppress
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ddnd._model.errors import InputError, quoted

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def guard(hosts: Iterable[str]) -> Middleware:
    """Make the middleware that refuses unknown host names, and commands from other origins.

    It accepts the names of loopback and `hosts` on any port, since a container's port may be published as another.
    """
    allowed = {*_LOOPBACK, *map(_checked_name, hosts)}

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        if (name := _name_in(host)) not in allowed:
            raise web.HTTPForbidden(text=f"The dashboard is not served as {quoted(name)}. Add it with --allow-host.")
        if request.method not in ("GET", "HEAD"):
            if request.headers.get("Origin", f"http://{host}") not in (f"http://{host}", f"https://{host}"):
                raise web.HTTPForbidden(text="Commands are taken only from the dashboard's own page.")
            # No form can send this type, and another site's script would need a CORS preflight.
            if request.content_type != "application/json":
                raise web.HTTPUnsupportedMediaType(text="Send the command as application/json.")
        return await handler(request)

    return check


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _name_in(host: str) -> str | None:
    with suppress(ValueError):
        address = urlsplit(f"//{host}")
        if address.netloc == host and "@" not in host:
            return address.hostname
    return None


def _checked_name(host: str) -> str:
    bare_ipv6 = host.count(":") > 1 and "[" not in host
    if not (name := _name_in(f"[{host}]" if bare_ipv6 else host)) or "*" in name:
        raise InputError(f"{quoted(host)} is not a host name. Give one such as demo.example.org or 192.168.1.20.")
    return name

"""Who may load the page and open its websocket. viser itself lets everyone in."""

import ipaddress
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any

import websockets.asyncio.server
from websockets.asyncio.server import ServerConnection
from websockets.http11 import Request, Response

from liestream.errors import Fault

_DEFAULT_PORTS = range(8080, 8100)
_LONGEST_MESSAGE = 65536  # bytes; a page sends only clicks and its camera's pose
_HEADERS = {
    # The page unpacks its own scripts, so they are inline; but it can reach no other server, and cannot be framed.
    "Content-Security-Policy": "default-src 'self' data: blob: 'unsafe-inline' 'unsafe-eval'; frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class AccessControl:
    """Listens on `host`. Beyond loopback the page has a secret path. `port` is by default the first free one."""

    def __init__(self, host: str, port: int | None) -> None:
        self._socket = _listen(host, port)
        bound, port = self._socket.getsockname()[:2]
        address = ipaddress.ip_address(bound)
        self._loopback = address.is_loopback
        self._path = "" if self._loopback else f"/{secrets.token_urlsafe(24)}"
        name = socket.gethostname() if address.is_unspecified else host
        self._names = {"localhost", name.lower()}
        self.url = f"http://{f'[{name}]' if ':' in name else name}:{port}{self._path}/"

    @contextmanager
    def guarding_viser(self) -> Iterator[None]:
        """The server that viser starts meanwhile gets our socket, and only the requests that we admit."""
        serve, guarded = websockets.asyncio.server.serve, []

        def serve_guarded(handler: Any, *_: Any, process_request: Any, **options: Any) -> Any:
            def admit(connection: ServerConnection, request: Request) -> Any:
                return self._refusal(connection, request) or process_request(connection, request)

            guarded.append(True)
            options |= {"process_request": admit, "process_response": _add_headers, "max_size": _LONGEST_MESSAGE}
            return serve(handler, sock=self._socket, **options)

        # viser has no hook for this. The process is the page's own, so nobody else meets the replacement.
        setattr(websockets.asyncio.server, "serve", serve_guarded)  # noqa: B010
        try:
            yield
        finally:
            setattr(websockets.asyncio.server, "serve", serve)  # noqa: B010
        if not guarded:
            raise Fault("this release of viser cannot be closed to other sites; pip install 'liestream[view]'")

    def _refusal(self, connection: ServerConnection, request: Request) -> Response | None:
        hosts, origins = request.headers.get_all("Host"), request.headers.get_all("Origin")
        if len(hosts) != 1 or not self._is_ours(hosts[0]):
            return connection.respond(HTTPStatus.FORBIDDEN, "Open the address that liestream printed.\n")
        if (origins or "Upgrade" in request.headers) and origins != [f"http://{hosts[0]}"]:
            return connection.respond(HTTPStatus.FORBIDDEN, "Other sites may not use this page.\n")
        path, has_query, _ = request.path.partition("?")
        if not secrets.compare_digest(path.removesuffix("/").encode(errors="replace"), self._path.encode()):
            return connection.respond(HTTPStatus.NOT_FOUND, "Open the whole address that liestream printed.\n")
        if has_query:  # viser's client takes another server, or a scene with scripts in it, from the query
            response = connection.respond(HTTPStatus.SEE_OTHER, "")
            response.headers["Location"] = f"{self._path}/"
            return response
        request.path = "/"
        return None

    def _is_ours(self, host: str) -> bool:
        """Another site can point its own name at us, but cannot have a number for a name. A tunnel changes the port."""
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        try:
            return ipaddress.ip_address(name).is_loopback or not self._loopback
        except ValueError:
            return name.lower() in self._names


def _add_headers(_: ServerConnection, __: Request, response: Response) -> None:
    response.headers.update(_HEADERS)


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for attempt in _DEFAULT_PORTS if port is None else [port]:
        try:
            return socket.create_server((host, attempt), family=family)
        except OSError as error:
            cause = (error.strerror or str(error)).partition(" (")[0]
    raise Fault(f"cannot listen on {host}, port {attempt}: {cause}; choose another --view-port or --view-host")

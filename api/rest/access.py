"""Who may reach the API: checks of Host, Origin and token, before any route runs."""

import base64
import hmac
import ipaddress
import json
import socket
from urllib.parse import urlsplit

from starlette.datastructures import Headers, QueryParams
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api.rest.tickets import Tickets
from api.setup.config import Config

_OPEN_PATHS = ("/", "/healthz", "/docs", "/openapi.json")
_OPEN_FOLDERS = ("/static/", "/static-offline-docs/")
"""Pages and their files hold no data, and a browser cannot send a token when it navigates."""
_SAFETY_HEADERS = [
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"cache-control", b"no-cache"),
]


def problem(status: int, detail: str, headers: dict[str, str] | None = None) -> Response:
    """ASCII only, as a refusal may quote text that is not valid Unicode."""
    return Response(json.dumps({"detail": detail}), status, headers, "application/json")


class AccessGuard:
    def __init__(self, app: ASGIApp, config: Config, tickets: Tickets) -> None:
        self._app, self._token, self._tickets = app, config.token, tickets
        machine = socket.gethostname()
        self._names = {
            name.lower() for name in ("localhost", machine, f"{machine}.local", config.host, *config.allowed_hosts)
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", []), *_SAFETY_HEADERS]
            await send(message)

        if not (refusal := self._refusal(scope)):
            await self._app(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})  # before the handshake, this is a 403
        else:
            await refusal(scope, receive, send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._is_ours(host):
            # With DNS rebinding, a foreign page's name resolves to this machine and passes the check of the origin.
            return problem(403, "this Host is not one of the daemon's names; add it with --allow-host")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return problem(403, "requests from a page of another origin are refused")
        if scope["path"] in _OPEN_PATHS or scope["path"].startswith(_OPEN_FOLDERS):
            return None
        if headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            return problem(403, "requests from a page of another origin are refused")
        if self._token and not (self._has_token(scope, headers, self._token.encode()) or self._has_ticket(scope)):
            return problem(401, "send the token as 'Authorization: Bearer TOKEN'", {"WWW-Authenticate": "Bearer"})
        return None

    def _is_ours(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return "@" not in host and (name in self._names or bool(ipaddress.ip_address(name)))
        except ValueError:
            return False

    def _has_ticket(self, scope: Scope) -> bool:
        ticket = QueryParams(scope["query_string"]).get("ticket", "")
        return scope.get("method") == "GET" and self._tickets.opens(ticket, scope["path"])

    @staticmethod
    def _has_token(scope: Scope, headers: Headers, token: bytes) -> bool:
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and hmac.compare_digest(given.strip().encode(), token):
            return True
        # A browser's WebSocket can send no header but its list of protocols; a URL would end up in logs.
        as_protocol = b"bearer." + base64.urlsafe_b64encode(token).rstrip(b"=")
        return any(hmac.compare_digest(offer.encode(), as_protocol) for offer in offered_protocols(scope))


def offered_protocols(scope: Scope) -> list[str]:
    """Some releases of uvicorn leave a header's list in one piece."""
    return [offer.strip() for offers in scope.get("subprotocols", ()) for offer in offers.split(",")]

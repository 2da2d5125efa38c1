"""Who may read and who may write. A page on another site may do neither."""

import base64
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from railstream.errors import RailstreamError
from railstream_services.settings import AccessSettings

_OPEN_PATHS = ("/healthz", "/readyz")
_ON_EVERY_ANSWER = [
    # Plotly sets styles inline, and draws heat maps as data: images.
    (
        b"content-security-policy",
        b"default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        b"frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    ),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
]


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def tokens_for(host: str, reading: bool, writing: bool) -> AccessSettings:
    """Beyond loopback each use that is offered needs its token. So it does once any token is set."""
    tokens = AccessSettings.read()
    uses = (("READ", reading, tokens.read_token), ("WRITE", writing, tokens.write_token))
    lacking = [f"RAILSTREAM_{name}_TOKEN" for name, offered, token in uses if offered and not token]
    if lacking and not is_loopback(host):
        raise RailstreamError(f"other computers can reach {host}, so set {' and '.join(lacking)} in the environment")
    if lacking and (tokens.read_token or tokens.write_token):
        raise RailstreamError(f"one token is set, so set {lacking[0]} too")
    return tokens


def _offered_token(headers: Headers) -> bytes:
    """As a bearer token, or as the password that a browser asks for."""
    scheme, _, value = headers.get("authorization", "").partition(" ")
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else value.strip().encode()
    except ValueError:
        return b""


def _names_loopback(host: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False


class Guard:
    def __init__(self, app: ASGIApp, tokens: AccessSettings) -> None:
        self._app, self._tokens = app, tokens

    def _refusal(self, scope: Scope) -> Response | None:
        headers, writing = Headers(scope=scope), scope["method"] not in ("GET", "HEAD")
        host, origin = headers.get("host", ""), headers.get("origin")
        followed_link = not writing and headers.get("sec-fetch-dest") == "document"
        if (origin and origin.partition("://")[2] != host) or (
            headers.get("sec-fetch-site") in ("cross-site", "same-site") and not followed_link
        ):
            return JSONResponse({"detail": "requests from pages on other sites are refused"}, 403)
        if not (self._tokens.read_token or self._tokens.write_token):
            # Another site could otherwise point its own name at this computer, and so become the same origin.
            refusal = JSONResponse({"detail": "without tokens, only a loopback name or address is served"}, 403)
            return None if _names_loopback(host) else refusal
        token = self._tokens.write_token if writing else self._tokens.read_token
        if scope["path"] in _OPEN_PATHS or (
            token and hmac.compare_digest(_offered_token(headers), token.get_secret_value().encode())
        ):
            return None
        challenge = {"WWW-Authenticate": "Bearer" if writing else 'Basic realm="railstream"'}
        return JSONResponse({"detail": f"this needs the {'write' if writing else 'read'} token"}, 401, challenge)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_ON_EVERY_ANSWER]
            await send(message)

        await (self._refusal(scope) or self._app)(scope, receive, send_guarded)

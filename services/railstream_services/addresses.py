"""The addresses that users give."""

import re
from urllib.parse import urlsplit

from railstream.errors import RailstreamError


def host_and_port(address: str) -> tuple[str, int] | None:
    """None unless it is HOST:PORT, with an IPv6 address in brackets."""
    parts = re.fullmatch(r"(?:([\w.-]+)|\[([\w:]+)\]):(\d{1,5})", address)
    return (parts[1] or parts[2], int(parts[3])) if parts and 0 < int(parts[3]) < 65536 else None


def checked_url(url: str, flag: str) -> str:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or "@" in parts.netloc:
        raise RailstreamError(f"{flag} is an http or https address without a user or password")
    return url

"""POST /api/v1/readings."""

import asyncio
import math
import time
from collections.abc import Mapping

from fastapi import APIRouter, HTTPException, Request
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from railstream import wire
from railstream.errors import OutputError, RailstreamError
from railstream_services.gateway.intake import Gateway

PATH = "/api/v1/readings"

_MOST_AT_ONCE = 128
_BODY_S = 60.0
_LEAST_COST_BYTES = 10_000  # what a small message counts for against the rate
_RETRY_AFTER_S = 2
_FORM_TYPES = ("text/plain", "application/x-www-form-urlencoded", "multipart/form-data")
_ANSWERS: dict[int | str, dict[str, str]] = {
    400: {"description": "The reading cannot be used; `detail` says why. Do not send it again."},
    413: {"description": f"The body is over {wire.MAX_MESSAGE_BYTES:,} bytes."},
    415: {"description": "The body is compressed, or labelled as a form or as plain text."},
    429: {"description": "Over the rate limit. Send it again after `Retry-After` seconds."},
    503: {"description": "It cannot be stored now. Send it again after `Retry-After` seconds."},
}
_BODY = {
    "application/json": {"schema": {"$ref": "#/components/schemas/Reading"}},
    "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
}


class RateLimit:
    """A bucket that holds two seconds' worth. The message that empties it still passes."""

    def __init__(self, bytes_per_s: float) -> None:
        self._rate, self._left, self._filled = bytes_per_s, 2 * bytes_per_s, time.monotonic()

    def wait_s(self) -> float:
        now = time.monotonic()
        self._left, self._filled = min(self._left + (now - self._filled) * self._rate, 2 * self._rate), now
        return max(-self._left / self._rate, 0.0)

    def spend(self, size: int) -> None:
        self._left -= max(size, _LEAST_COST_BYTES)


def _later(status: int, cause: str, wait_s: float) -> HTTPException:
    return HTTPException(status, cause, {"Retry-After": str(math.ceil(wait_s))})


def _check_head(headers: Mapping[str, str]) -> None:
    if headers.get("content-type", "").lower().startswith(_FORM_TYPES):
        raise HTTPException(415, "set Content-Type to application/json, or application/octet-stream for a binary frame")
    if headers.get("content-encoding", "identity").lower() != "identity":
        raise HTTPException(415, "send the body uncompressed")
    _check_size(int(headers.get("content-length", 0)))


def _check_size(size: int) -> None:
    if size > wire.MAX_MESSAGE_BYTES:
        raise HTTPException(413, f"a message is at most {wire.MAX_MESSAGE_BYTES} bytes; send shorter frames")


async def _body(request: Request) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_S):
            async for chunk in request.stream():
                body += chunk
                _check_size(len(body))
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"the body did not arrive within {_BODY_S:g} s") from None
    return bytes(body)


def router(gateway: Gateway, limit: RateLimit) -> APIRouter:
    routes, at_once = APIRouter(), asyncio.Semaphore(_MOST_AT_ONCE)

    def store(message: bytes) -> list[str]:
        try:
            readings = gateway.check(message)
            gateway.put(readings)
        except OutputError as error:
            raise _later(503, str(error), _RETRY_AFTER_S) from None
        except RailstreamError as error:
            raise HTTPException(400, str(error)) from None
        return list(dict.fromkeys(reading.bridge for reading in readings))

    @routes.post(PATH, responses=_ANSWERS, openapi_extra={"requestBody": {"required": True, "content": _BODY}})
    async def post_reading(request: Request) -> dict[str, list[str]]:
        """Take one strain frame or one list of axles. A 200 means that it is stored durably for the bridges named.

        Sending a reading twice does no harm.
        """
        _check_head(request.headers)
        if at_once.locked():
            raise _later(503, f"more than {_MOST_AT_ONCE} readings at once", 1)
        async with at_once:
            # The body is read first: a sender that is cut off in mid-body would never see the answer.
            message = await _body(request)
            if wait_s := limit.wait_s():
                raise _later(429, "over the rate that --max-mb-s allows", wait_s)
            limit.spend(len(message))
            return {"bridges": await run_in_threadpool(store, message)}

    return routes

import base64
import json

import pytest

from railstream import wire
from railstream.errors import RailstreamError
from railstream_services.web.access import tokens_for
from tests import fleet
from tests.serving import BINARY

READINGS, SECTIONS = "/api/v1/readings", "/api/v1/sections"
READ, WRITE = "the-token-for-reading", "the-token-for-writing"
FRAME = wire.encode(fleet.frames(["north"], stop_s=2)[0])
PLAIN = {"type": "strain", "bridge": "north", "start": "2025-03-03T00:00:00+00:00", "rate_hz": 200}


def test_other_sites_and_bad_readings_are_refused(serve, site):
    server = serve("--site", site)
    for headers in (
        {"Origin": "http://elsewhere.invalid"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.invalid"},
        {"Host": "127.0.0.1.rebound.invalid"},
    ):
        assert server.ask(READINGS, FRAME, BINARY | headers).status == 403, headers
        assert server.ask(SECTIONS, None, headers).status == 403, headers
    assert server.ask("/", None, {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}).status == 200
    for body, headers, status, words in (
        (FRAME, {"Content-Type": "text/plain"}, 415, "Content-Type"),
        (FRAME, {"Content-Encoding": "gzip"}, 415, "uncompressed"),
        (b"", {"Content-Length": str(10**10)}, 413, "at most 1000000 bytes"),
        (iter([b" " * 1_000_001]), {}, 413, "at most 1000000 bytes"),
        (FRAME[:-1], {}, 400, "checksum"),
        (json.dumps(PLAIN | {"bridge": "nort", "channels": {"a": [1]}}), {}, 400, "Did you mean 'north'"),
        (json.dumps(PLAIN | {"channels": {"c": [1]}}), {}, 400, "no section"),
        (json.dumps(PLAIN | {"channels": {str(n): [1] for n in range(4097)}}), {}, 400, "at most 4096"),
    ):
        answer = server.ask(READINGS, body, headers)
        assert answer.status == status and words in json.loads(answer.body)["detail"]
    assert server.summary()["sections"][0]["covered_s"] == 0
    good = json.dumps(PLAIN | {"channels": {"a": [0.1] * 200, "b": [0.2] * 200}})
    assert server.ask(READINGS, good, {"Content-Type": "application/json", "Origin": server.url}).status == 200
    assert server.json(SECTIONS + "?wait_s=60")["sections"][0]["covered_s"] == 1

    described = json.dumps(api := server.json("/openapi.json"))
    assert {READINGS, SECTIONS} <= api["paths"].keys() and described.count("#/components/schemas/") > 3
    for reference in described.split("#/components/schemas/")[1:]:
        assert reference.partition('"')[0] in api["components"]["schemas"]


def test_each_token_opens_its_own_door_and_the_rate_is_limited(serve, site):
    tokens = {"RAILSTREAM_READ_TOKEN": READ, "RAILSTREAM_WRITE_TOKEN": WRITE}
    server = serve("--site", site, "--max-mb-s", 0.01, env=tokens)
    password = "Basic " + base64.b64encode(f"anyone:{READ}".encode()).decode()
    for authorization, reads, writes in (
        ("", 401, 401),
        ("Basic ***é", 401, 401),
        (f"Bearer {READ}", 200, 401),
        (password, 200, 401),
        (f"Bearer {WRITE}", 401, 200),
    ):
        headers = {"Authorization": authorization, "Host": "bridge.invalid"}
        assert {server.ask(path, None, headers).status for path in ("/", SECTIONS + "?wait_s=0", "/metrics")} == {reads}
        assert server.ask(READINGS, FRAME, headers).status == writes
    assert server.ask("/healthz").status == 200
    answers = [server.ask(READINGS, FRAME + b" " * 100_000, headers) for _ in range(2)]
    assert answers[1].status == 429 and int(answers[1].headers["Retry-After"]) >= 1
    assert READ not in server.log.read_text() and WRITE not in server.log.read_text()


@pytest.mark.parametrize(
    ("host", "read", "write", "words"),
    [
        ("0.0.0.0", "", "", "set RAILSTREAM_READ_TOKEN and RAILSTREAM_WRITE_TOKEN"),
        ("", READ, "", "set RAILSTREAM_WRITE_TOKEN"),
        ("::1", "", WRITE, "set RAILSTREAM_READ_TOKEN too"),
        ("::", READ, READ, "must differ"),
        ("::", "short", WRITE, "at least 16"),
    ],
)
def test_tokens_are_required_beyond_loopback(monkeypatch, host, read, write, words):
    monkeypatch.setenv("RAILSTREAM_READ_TOKEN", read)
    monkeypatch.setenv("RAILSTREAM_WRITE_TOKEN", write)
    with pytest.raises(RailstreamError, match=words):
        tokens_for(host, reading=True, writing=True)

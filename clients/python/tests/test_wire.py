"""Exactly what goes to the daemon. The TypeScript client is held to the same cases."""

import json

import httpx2
import pytest

from forepace import ForepaceError, Governor
from forepace.httpx2 import Transport
from support import cases


def client(response=None, **options):
    provider = httpx2.MockTransport(lambda _: response or httpx2.Response(200))
    return httpx2.Client(transport=Transport(transport=provider, **options))


@pytest.mark.parametrize("case", cases("requests"), ids=lambda case: case["name"])
def test_estimate(spy, case):
    client(**case.get("options", {})).post(case["url"], json=case.get("body"))
    assert spy.asks[0].costs == case["costs"]


@pytest.mark.parametrize("case", cases("replies"), ids=lambda case: case["name"])
def test_report(spy, case):
    if "events" in case:
        kind = "text/event-stream"
        text = "".join(f"data: {json.dumps(e, ensure_ascii=False)}\r\n\r\n" for e in case["events"])
    else:
        kind, text = "application/json; charset=utf-8", json.dumps(case["json"])
    response = httpx2.Response(
        case["status"],
        headers={"content-type": kind, **case.get("headers", {})},
        content=(bytes([byte]) for byte in text.encode()),
    )
    assert client(response).post(case["url"], json={"model": "m"}).text == text
    assert spy.reports == [{"lease_id": "lease", **case["report"]}]


def test_an_image_is_not_counted_by_its_length(spy):
    image = "data:image/png;base64," + "QUJD" * 500_000
    client().post("https://api.openai.com/v1/responses", json={"model": "m", "input": image})
    assert spy.asks[0].costs["openai/m/tokens"] == 1500


def test_of_a_request_only_its_costs_and_trace_go_to_the_daemon(spy):
    trace = f"00-{'a' * 32}-{'b' * 16}-01"
    client().post(
        "https://api.openai.com/v1/responses?key=secret",
        json={"model": "m", "input": "secret"},
        headers={"authorization": "Bearer secret", "traceparent": trace},
    )
    assert spy.metadata[0]["traceparent"] == trace
    assert "secret" not in str((spy.asks, spy.reports, spy.metadata))


def test_a_long_message_is_cut(spy):
    with Governor().lease({"acme/requests": 1}) as lease:
        lease.report(status=429, error_message="é \ud83d" * 400)
    assert spy.reports[0]["error_message"] == "é ?" * 100


def test_an_unknown_host_needs_a_provider():
    with pytest.raises(ForepaceError, match=r"acme\.example is: set `provider`"):
        client().get("https://acme.example/")

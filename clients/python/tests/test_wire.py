"""Exactly what goes to the daemon. The TypeScript client is held to the same cases."""

import asyncio
import json
import time
from concurrent.futures import ThreadPoolExecutor

import httpx2
import pytest
import requests
from google.protobuf.json_format import MessageToDict

from forepace import Governor
from forepace.httpx2 import AsyncTransport, Transport
from forepace.requests import Adapter
from support import cases


def client(response=None, **options):
    provider = httpx2.MockTransport(lambda _: response or httpx2.Response(200))
    return httpx2.Client(transport=Transport(transport=provider, **options))


@pytest.mark.parametrize("case", cases("requests"), ids=lambda case: case["name"])
def test_description(spy, case):
    with client(**case.get("options", {})) as http:
        http.post(case["url"], json=case.get("body"))
    assert MessageToDict(spy.asks[0].call, preserving_proto_field_name=True) == case["call"]
    assert not spy.asks[0].costs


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
    with client(response) as http:
        assert http.post(case["url"], json={"model": "m"}).text == text
    early = [{"status": 200, "in_progress": True, **case["early"]}] if "early" in case else []
    assert spy.reports == [{"lease_id": "lease", **each} for each in [*early, case["report"]]]


@pytest.mark.parametrize("media", ["application/json", "text/event-stream"])
def test_no_reply_waits_for_its_report(spy, media):
    url = "https://api.openai.com/v1/responses"
    provider = httpx2.MockTransport(lambda _: httpx2.Response(200, headers={"content-type": media}))
    spy.answering.clear()
    with Governor(retry_for=60) as governor:
        httpx2.Client(transport=Transport(governor, transport=provider)).post(url, json={})
        on_asyncio = httpx2.AsyncClient(transport=AsyncTransport(governor, transport=provider))
        asyncio.run(on_asyncio.post(url, json={}))
        assert spy.reports == []
        spy.answering.set()
    assert sum("in_progress" not in report for report in spy.reports) == 2


def test_threads_that_start_together_make_one_connection_pool(spy, monkeypatch):
    made = []

    def slow_transport(**_):
        time.sleep(0.2)
        made.append(httpx2.MockTransport(lambda _: httpx2.Response(200)))
        return made[-1]

    monkeypatch.setattr(httpx2, "HTTPTransport", slow_transport)
    with httpx2.Client(transport=Transport()) as http, ThreadPoolExecutor(4) as threads:
        list(threads.map(http.get, ["http://127.0.0.1"] * 4))
    assert len(made) == 1


def test_an_image_is_not_counted_by_its_length(spy):
    image = "data:image/png;base64," + "QUJD" * 500_000
    with client() as http:
        http.post("https://api.openai.com/v1/responses", json={"model": "m", "input": image})
    assert spy.asks[0].call.prompt_tokens == 1500


def test_of_a_request_only_its_description_and_trace_go_to_the_daemon(spy):
    trace = f"00-{'a' * 32}-{'b' * 16}-01"
    with client() as http:
        http.post(
            "https://me:secret@api.openai.com/v1/responses?key=secret#secret",
            json={"model": "m", "input": "secret"},
            headers={"authorization": "Bearer secret", "traceparent": trace},
        )
    assert spy.metadata[0]["traceparent"] == trace
    assert "secret" not in str((spy.asks, spy.reports, spy.metadata))


def test_a_long_message_is_cut(spy):
    with Governor().lease({"acme/requests": 1}) as lease:
        lease.report(status=429, error_message="é \ud83d" * 400)
    assert spy.reports[0]["error_message"] == "é ?" * 333 + "é"


def test_the_model_of_an_upload_is_found(spy, api):
    url = f"{api.url}/v1/audio/transcriptions"
    form = {"data": {"prompt": "secret", "model": "whisper-1"}, "files": {"file": b"secret"}}
    assert httpx2.Client(transport=Transport()).post(url, **form).json() == {"text": "Hello"}
    with requests.Session() as session:
        session.mount("http://", Adapter())
        assert session.post(url, **form).json() == {"text": "Hello"}
    assert [ask.call.model for ask in spy.asks] == ["whisper-1"] * 2
    assert "secret" not in str(spy.asks)

"""What the client leaves of a reply, once it has removed private text, is enough for the daemon."""

import httpx2
import pytest

from forepace import Governor, ThrottledError
from forepace.httpx2 import Transport
from support import Daemon

GEMINI = "https://generativelanguage.googleapis.com/v1beta/models/m:generateContent"
OPENROUTER = "https://openrouter.ai/api/v1/chat/completions"
GITHUB = "https://api.github.com/user"


@pytest.fixture
def daemon(tmp_path):
    with Daemon(tmp_path, config=None) as daemon:
        yield daemon


def call(daemon, url, reply, **body):
    """Makes a call that may not wait, and returns once its report is recorded. Nothing is sent."""
    with Governor(endpoint=daemon.endpoint, retry_for=60) as governor:
        provider = httpx2.MockTransport(lambda _: reply)
        http = httpx2.Client(transport=Transport(governor, max_wait=0, transport=provider))
        return http.post(url, json=body).status_code


def test_a_request_that_cannot_be_afforded_closes_nothing(daemon):
    message = "You requested up to 65536 tokens, but can only afford 30104."
    refusal = httpx2.Response(402, json={"error": {"code": 402, "message": message}})
    call(daemon, OPENROUTER, refusal, model="m", max_tokens=65_536)
    assert call(daemon, OPENROUTER, httpx2.Response(200), model="m", max_tokens=1024) == 200
    assert call(daemon, OPENROUTER, httpx2.Response(200), model="m:free") == 200


@pytest.mark.parametrize(
    "wait", [{"message": "Please retry in 266.6s."}, {"details": [{"retryDelay": "266.6s"}]}]
)
def test_a_wait_in_the_body_is_obeyed(daemon, wait):
    error = {"code": 429, "status": "RESOURCE_EXHAUSTED", **wait}
    call(daemon, GEMINI, httpx2.Response(429, json=[{"error": error}]))
    with pytest.raises(ThrottledError) as caught:
        call(daemon, GEMINI, httpx2.Response(200))
    assert 200 < caught.value.wait < 300


def test_a_bad_token_does_not_change_the_limit(daemon):
    for status, limit, left in [(200, 5000, 4999), (401, 60, 24)]:
        fields = {"limit": limit, "remaining": left, "reset": 3000, "resource": "core"}
        headers = {f"x-ratelimit-{name}": str(value) for name, value in fields.items()}
        call(daemon, GITHUB, httpx2.Response(status, headers=headers))
    assert daemon.pool("github/core").limit == 5000

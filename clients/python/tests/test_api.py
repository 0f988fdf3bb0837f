"""The local API charges as recorded replies show. A kinder one would hide the daemon's faults."""

import httpx2
import pytest

from api import INPUT_TOKENS, Api, Settings

LIMIT, CAP, OUTPUT = 60_000, 4000, 2000
CHAT, GROQ = "/v1/chat/completions", "/openai/v1/chat/completions"


def serve(**settings):
    """Its clock stands still, so nothing refills."""
    return Api(Settings(at_once=10, output_tokens=OUTPUT, **settings))


def call(api, path, **fields):
    # The first reply stops the clock.
    httpx2.get(api.url, trust_env=False)
    body = {"model": "m", "messages": [{"content": "Hi"}], "max_tokens": CAP, **fields}
    return httpx2.post(api.url + path, json=body, trust_env=False)


@pytest.mark.parametrize(
    ("charges", "path", "stream", "shown", "charged"),
    [
        ("cap", CHAT, False, CAP, CAP),
        ("usage", CHAT, False, INPUT_TOKENS, INPUT_TOKENS + OUTPUT),
        ("usage", "/v1/responses", False, INPUT_TOKENS + OUTPUT, INPUT_TOKENS + OUTPUT),
        ("usage", "/v1/responses", True, INPUT_TOKENS, INPUT_TOKENS + OUTPUT),
        ("cap", GROQ, False, INPUT_TOKENS, INPUT_TOKENS + OUTPUT),
    ],
)
def test_what_a_reply_shows_and_what_the_call_is_charged(charges, path, stream, shown, charged):
    with serve(openai_charges=charges) as api:
        replies = [call(api, path, stream=stream) for _ in range(2)]
    used = [LIMIT - int(reply.headers["x-ratelimit-remaining-tokens"]) for reply in replies]
    assert used == [shown, charged + shown]


@pytest.mark.parametrize(
    ("charges", "path", "status"), [("cap", CHAT, 429), ("usage", CHAT, 200), ("usage", GROQ, 429)]
)
def test_who_refuses_a_cap_above_the_limit(charges, path, status):
    with serve(openai_charges=charges) as api:
        assert call(api, path, max_tokens=LIMIT + 1).status_code == status


def test_anthropics_streams_show_none_of_their_own_output_and_sonnets_share_a_limit():
    with serve(anthropic_output_tokens=LIMIT) as api:
        replies = [
            call(api, "/v1/messages", model=model, stream=True)
            for model in ("claude-sonnet-4-5", "claude-sonnet-4-20250514")
        ]
    left = [int(each.headers["anthropic-ratelimit-output-tokens-remaining"]) for each in replies]
    assert left == [LIMIT, LIMIT - OUTPUT]

"""Requests and replies, as the providers see them."""

import json
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from email.message import Message

# Not four, so that a client's estimate is wrong, as it is with a real tokenizer.
CHARACTERS_PER_TOKEN = 4.5
TEMPLATE_TOKENS = 11
SECONDS_PER_PIECE = 0.5


@dataclass
class Request:
    method: str
    path: str
    query: dict[str, str]
    headers: Message
    # Empty unless the body is a JSON object.
    body: dict
    wanted_tokens: int
    seconds: float
    # The parts of the prompt that are read from the cache, and written to it.
    cached_tokens: int = 0
    written_tokens: int = 0

    @property
    def prompt_tokens(self):
        parts = ("system", "instructions", "messages", "input", "prompt", "contents")
        characters = sum(_characters(self.body.get(part)) for part in parts)
        return TEMPLATE_TOKENS + math.ceil(characters / CHARACTERS_PER_TOKEN)

    @property
    def uncached_tokens(self):
        return self.prompt_tokens - self.cached_tokens - self.written_tokens

    @property
    def cap(self):
        """The most output that the request allows, or 0 if it does not say."""
        caps = ("max_tokens", "max_completion_tokens", "max_output_tokens")
        return max(self.body.get(cap) or 0 for cap in caps)

    @property
    def output_tokens(self):
        return min(self.wanted_tokens, self.cap or math.inf)

    def generate(self, bucket=None):
        """Yields the reply's text in pieces over `seconds`, and charges each to `bucket`."""
        words = ["Hello", *([" and", " more"] * self.output_tokens)][: self.output_tokens]
        pieces = max(math.ceil(self.seconds / SECONDS_PER_PIECE), 1)
        start = time.monotonic()
        for piece in range(pieces):
            time.sleep(max(start + self.seconds * (piece + 1) / pieces - time.monotonic(), 0))
            made = words[len(words) * piece // pieces : len(words) * (piece + 1) // pieces]
            if bucket:
                bucket.take(len(made))
            yield "".join(made)


@dataclass
class Reply:
    status: int
    headers: dict
    # JSON, nothing, or server-sent events, each of which is sent when it is yielded.
    body: dict | list | Iterator[str] | None


def event(data):
    """One server-sent event, named after its `type` if it has one."""
    name = f"event: {data['type']}\n" if "type" in data else ""
    return f"{name}data: {json.dumps(data)}\n\n"


def _characters(value):
    if isinstance(value, dict):
        return sum(_characters(value.get(key)) for key in ("content", "parts", "text"))
    if isinstance(value, list):
        return sum(map(_characters, value))
    return len(value) if isinstance(value, str) else 0

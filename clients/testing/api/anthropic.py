"""Anthropic, which charges output as it is made and ignores `max_tokens`."""

import math
import re
from collections import defaultdict
from datetime import datetime, timezone

from .bucket import Bucket, longest_wait
from .exchange import Reply, event


class Anthropic:
    route = re.compile(r".*/v1/messages")

    def __init__(self, api):
        self.api, settings = api, api.settings
        share_left = settings.anthropic_requests_left
        self.families = defaultdict(
            lambda: {
                "requests": Bucket(api, settings.anthropic_requests, share_left=share_left),
                "input-tokens": Bucket(api, settings.anthropic_input_tokens),
                "output-tokens": Bucket(api, settings.anthropic_output_tokens),
            }
        )

    def answer(self, request):
        needs = {"requests": 1, "input-tokens": request.prompt_tokens, "output-tokens": 1}
        with self.api.lock:
            buckets = self.families[_family(request.body["model"])]
            wait, name = longest_wait(buckets, needs)
            if not wait:
                buckets["requests"].take(1)
                buckets["input-tokens"].take(request.prompt_tokens)
            readings = {name: self.read(bucket) for name, bucket in buckets.items()}
        if wait:
            message = (
                "This request would exceed the rate limit for your organization of "
                f"{buckets[name].limit:,} {name.replace('-', ' ')} per minute."
            )
            body = {"type": "error", "error": {"type": "rate_limit_error", "message": message}}
            return Reply(429, {**_headers(readings), "retry-after": math.ceil(wait)}, body)

        self.api.bill(request, charges_for_writes=True)
        text = request.generate(buckets["output-tokens"])
        if request.body.get("stream"):
            return Reply(200, _headers(readings), _events(request, text))
        content = [{"type": "text", "text": "".join(text)}]
        # Requests and input stay as they stood when the call began.
        readings["output-tokens"] = self.read(buckets["output-tokens"])
        return Reply(200, _headers(readings), _message(request, content, request.output_tokens))

    def read(self, bucket):
        """Its limit, what is left, and when it will be full."""
        with self.api.lock:
            return bucket.limit, bucket.left, self.api.now() + bucket.wait(bucket.limit)


def _family(model):
    """All Sonnet 4.x models share a limit, as do all Opus 4.x, and an alias with its dated id."""
    shared = re.match(r"claude-(sonnet|opus)-4", model)
    return shared[0] if shared else re.sub(r"-(\d{8}|latest)$", "", model)


def _headers(readings):
    limits, lefts, fulls = zip(readings["input-tokens"], readings["output-tokens"], strict=True)
    both = {"tokens": (sum(limits), sum(lefts), max(fulls))}
    headers = {}
    for name, (limit, left, full) in (readings | both).items():
        prefix = f"anthropic-ratelimit-{name}"
        reset = datetime.fromtimestamp(math.ceil(full), timezone.utc)
        headers[f"{prefix}-limit"] = limit
        headers[f"{prefix}-remaining"] = int(left if name == "requests" else round(left, -3))
        headers[f"{prefix}-reset"] = f"{reset:%Y-%m-%dT%H:%M:%SZ}"
    return headers


def _message(request, content, output_tokens):
    usage = {
        "input_tokens": request.uncached_tokens,
        "cache_read_input_tokens": request.cached_tokens,
        "cache_creation_input_tokens": request.written_tokens,
        "output_tokens": output_tokens,
    }
    about = {"model": request.body["model"], "stop_reason": "end_turn" if content else None}
    return {"type": "message", "role": "assistant", "content": content, "usage": usage, **about}


def _events(request, text):
    yield event({"type": "message_start", "message": _message(request, [], 1)})
    block = {"type": "text", "text": ""}
    yield event({"type": "content_block_start", "index": 0, "content_block": block})
    for piece in text:
        delta = {"type": "text_delta", "text": piece}
        yield event({"type": "content_block_delta", "index": 0, "delta": delta})
    yield event({"type": "content_block_stop", "index": 0})
    usage = {"output_tokens": request.output_tokens}
    yield event({"type": "message_delta", "delta": {"stop_reason": "end_turn"}, "usage": usage})
    yield event({"type": "message_stop"})

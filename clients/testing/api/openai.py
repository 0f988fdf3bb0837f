"""OpenAI, and Groq, which has the same API but counts differently."""

import math
import re
from collections import defaultdict

from .bucket import Bucket, longest_wait
from .exchange import Reply, event

DIMENSIONS = {
    "requests": "requests per min (RPM)",
    "requests_a_day": "requests per day (RPD)",
    "tokens": "tokens per min (TPM)",
}


class OpenAi:
    route = re.compile(r".*/v1/(chat/completions|responses|audio/transcriptions|files|batches)")

    def __init__(self, api):
        self.api, self.settings = api, api.settings
        self.models = defaultdict(self.new_buckets)
        self.transcriptions = {"requests": Bucket(api, self.settings.openai_transcriptions)}

    def new_buckets(self):
        return {
            "requests": Bucket(self.api, self.settings.openai_requests),
            "tokens": Bucket(self.api, self.settings.openai_tokens),
        }

    def tokens(self, request):
        """What must be left for a call to be let in, what it is charged then, and what later."""
        if self.settings.openai_charges == "cap":
            most = max(request.prompt_tokens, request.cap)
            return most, most, 0
        return request.prompt_tokens, request.prompt_tokens, request.output_tokens

    def shown(self, buckets):
        return buckets

    def answer(self, request):
        if request.path.endswith(("/files", "/batches")):
            return Reply(200, {}, {"object": "list", "data": []})
        if request.path.endswith("/transcriptions"):
            with self.api.lock:
                refusal = self.admit(request, self.transcriptions, {"requests": 1})
                return refusal or Reply(200, self.headers(self.transcriptions), {"text": "Hello"})

        needed, on_arrival, at_end = self.tokens(request)
        with self.api.lock:
            # An alias and its dated id are one model.
            buckets = self.models[re.sub(r"-\d{4}-\d\d-\d\d$", "", request.body["model"])]
            if refusal := self.admit(
                request, buckets, dict.fromkeys(buckets, 1) | {"tokens": needed}
            ):
                return refusal
            buckets["tokens"].take(on_arrival)
            headers = self.headers(buckets)
        self.api.bill(request)

        def text():
            yield from request.generate()
            buckets["tokens"].take(at_end)

        responses = request.path.endswith("/responses")
        if request.body.get("stream"):
            return Reply(
                200, headers, (_response_events if responses else self.chunks)(request, text())
            )
        whole = "".join(text())
        if responses:
            return Reply(200, self.headers(buckets), _response(request, whole))
        choice = {"index": 0, "message": {"role": "assistant", "content": whole}}
        return Reply(200, headers, {"choices": [choice], "usage": _chat_usage(request)})

    def admit(self, request, buckets, needs):
        """Counts the request, or returns its refusal."""
        wait, name = longest_wait(buckets, needs)
        if not wait:
            for name in buckets.keys() - {"tokens"}:
                buckets[name].take(1)
            return None
        bucket, headers = buckets[name], self.headers(buckets)
        what = f"for {request.body.get('model')} in organization org-local on {DIMENSIONS[name]}"
        if needs[name] > bucket.limit:
            message = f"Request too large {what}: Limit {bucket.limit}, Requested {needs[name]}."
        else:
            message = (
                f"Rate limit reached {what}: Limit {bucket.limit}, "
                f"Used {bucket.limit - int(bucket.left)}, Requested {needs[name]}. "
                f"Please try again in {_duration(wait)}."
            )
            headers |= self.retry_after(wait)
        error = {"type": name.partition("_")[0], "code": "rate_limit_exceeded", "message": message}
        return Reply(429, headers, {"error": error})

    def retry_after(self, wait):
        return {"retry-after": math.ceil(wait), "retry-after-ms": math.ceil(wait * 1000)}

    def headers(self, buckets):
        headers = {}
        with self.api.lock:
            for name, bucket in self.shown(buckets).items():
                headers[f"x-ratelimit-limit-{name}"] = bucket.limit
                headers[f"x-ratelimit-remaining-{name}"] = int(bucket.left)
                headers[f"x-ratelimit-reset-{name}"] = _duration(bucket.wait(bucket.limit))
        return headers

    def chunks(self, request, text):
        for piece in text:
            yield event({"choices": [{"index": 0, "delta": {"content": piece}}]})
        if last := self.last_chunk(request):
            yield event(last)
        yield "data: [DONE]\n\n"

    def last_chunk(self, request):
        if (request.body.get("stream_options") or {}).get("include_usage"):
            return {"choices": [], "usage": _chat_usage(request)}
        return None


class Groq(OpenAi):
    """Admits on the prompt plus the cap. Its headers show the prompt, but output counts too."""

    route = re.compile(r".*/openai/v1/chat/completions")

    def new_buckets(self):
        return {
            "requests": Bucket(self.api, self.settings.groq_requests),
            "requests_a_day": Bucket(self.api, self.settings.groq_requests_a_day, seconds=86_400),
            "tokens": Bucket(self.api, self.settings.groq_tokens),
        }

    def tokens(self, request):
        return request.prompt_tokens + request.cap, request.prompt_tokens, request.output_tokens

    def shown(self, buckets):
        return {"requests": buckets["requests_a_day"], "tokens": buckets["tokens"]}

    def retry_after(self, wait):
        return {"retry-after": math.ceil(wait)}

    def last_chunk(self, request):
        choice = {"index": 0, "delta": {}, "finish_reason": "stop"}
        return {"choices": [choice], "x_groq": {"usage": _chat_usage(request)}}


def _duration(seconds):
    """In Go's notation."""
    milliseconds = math.ceil(seconds * 1000)
    if 0 < milliseconds < 1000:
        return f"{milliseconds}ms"
    minutes, rest = divmod(milliseconds, 60_000)
    return f"{minutes}m{rest / 1000:g}s" if minutes else f"{rest / 1000:g}s"


def _chat_usage(request):
    usage = {"prompt_tokens": request.prompt_tokens, "completion_tokens": request.output_tokens}
    details = {"cached_tokens": request.cached_tokens}
    return {**usage, "total_tokens": sum(usage.values()), "prompt_tokens_details": details}


def _response(request, text):
    usage = {"input_tokens": request.prompt_tokens, "output_tokens": request.output_tokens}
    content = [{"type": "output_text", "text": text, "annotations": []}]
    return {
        "id": "resp_1",
        "object": "response",
        "created_at": 1_800_000_000,
        "model": request.body["model"],
        "status": "completed",
        "error": None,
        "output": [{"id": "msg_1", "type": "message", "role": "assistant", "content": content}],
        "usage": {**usage, "total_tokens": sum(usage.values())},
    }


def _response_events(request, text):
    opening = {"object": "response", "status": "in_progress", "output": [], "usage": None}
    yield event({"type": "response.created", "response": opening})
    whole = ""
    for piece in text:
        whole += piece
        yield event({"type": "response.output_text.delta", "delta": piece})
    yield event({"type": "response.completed", "response": _response(request, whole)})

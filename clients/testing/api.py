"""A local API that enforces limits as OpenAI, Anthropic and GitHub do, for both clients' tests.

Run alone, as `api.py [AT_ONCE]`, it prints its URL and serves until its input closes.
`GET /tally` counts its replies.
"""

import gzip
import json
import math
import sys
import threading
import time
from collections import Counter, defaultdict
from datetime import datetime, timezone
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

OPENAI_TOKENS_A_MINUTE = 60_000
ANTHROPIC_REQUESTS_A_MINUTE = 120
# Long enough that a reply comes within the window that it describes, even on a machine that stalls.
GITHUB_REQUESTS, GITHUB_WINDOW_SECONDS = 30, 15
INPUT_TOKENS, OUTPUT_TOKENS = 12, 7


class Bucket:
    def __init__(self, api, limit, share_left=1.0):
        self.api, self.limit, self.left, self.at = api, limit, limit * share_left, api.now

    def wait(self, cost):
        now = self.api.now
        self.left = min(self.limit, self.left + (now - self.at) * self.limit / 60)
        self.at = now
        return max(cost - self.left, 0) * 60 / self.limit


def charge(buckets, costs):
    """Takes all the costs and returns 0, or takes none and returns the wait."""
    wait = max(buckets[name].wait(cost) for name, cost in costs.items())
    if not wait:
        for name, cost in costs.items():
            buckets[name].left -= cost
    return wait


class Api(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, at_once=0):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.lock = threading.Lock()
        self.tally = Counter(served=0, refused=0)
        # How many of the next calls get a 429 that no header foretells.
        self.surprises = 0
        # The clock stands still for this many calls, so they are one burst on the slowest machine.
        self.at_once = at_once
        self.now = time.time()
        self.openai = defaultdict(
            lambda: {"requests": Bucket(self, 6000), "tokens": Bucket(self, OPENAI_TOKENS_A_MINUTE)}
        )
        # Others have used most of the requests, so that a short test reaches the limit.
        self.anthropic = defaultdict(
            lambda: {
                "requests": Bucket(self, ANTHROPIC_REQUESTS_A_MINUTE, share_left=0.2),
                "input-tokens": Bucket(self, 400_000),
                "output-tokens": Bucket(self, 80_000),
            }
        )
        self.github = defaultdict(lambda: {"used": 0, "reset": 0})
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def handle_error(self, request, client_address):
        if not isinstance(sys.exc_info()[1], ConnectionError):
            super().handle_error(request, client_address)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers.get("content-length", 0))) or "{}")
        if self.path == "/tally":
            return self.send(200, {}, self.server.tally)
        routes = {"/v1/chat/completions": self.openai, "/v1/messages": self.anthropic}
        route = next((routes[end] for end in routes if self.path.endswith(end)), self.github)
        with self.server.lock:
            if not 0 < self.server.tally.total() < self.server.at_once:
                self.server.now = time.time()
            if self.server.surprises:
                self.server.surprises -= 1
                error = {"type": "rate_limit_error", "message": "Slow down."}
                status, headers, body = 429, {"retry-after": 1}, {"error": error}
            else:
                status, headers, body = route(request)
            self.server.tally["served" if status == 200 else "refused"] += 1
        self.send(status, headers, body)

    do_GET = do_POST

    def openai(self, request):
        """Charges `max_tokens` on arrival, and gives none of it back."""
        buckets = self.server.openai[request["model"]]
        cost = max(request.get("max_completion_tokens", 0), INPUT_TOKENS)
        wait = charge(buckets, {"requests": 1, "tokens": cost})
        headers = {}
        for name, bucket in buckets.items():
            headers[f"x-ratelimit-limit-{name}"] = bucket.limit
            headers[f"x-ratelimit-remaining-{name}"] = int(bucket.left)
            headers[f"x-ratelimit-reset-{name}"] = f"{bucket.wait(bucket.limit):.3f}s"
        if wait:
            error = {"type": "tokens", "code": "rate_limit_exceeded", "message": "Limit reached."}
            return 429, {**headers, "retry-after-ms": math.ceil(wait * 1000)}, {"error": error}
        usage = {
            "prompt_tokens": INPUT_TOKENS,
            "completion_tokens": OUTPUT_TOKENS,
            "total_tokens": INPUT_TOKENS + OUTPUT_TOKENS,
        }
        text = {"role": "assistant", "content": "Hello"}
        if not request.get("stream"):
            return 200, headers, {"choices": [{"index": 0, "message": text}], "usage": usage}
        chunks = [{"choices": [{"index": 0, "delta": text}]}]
        if request.get("stream_options"):
            chunks.append({"choices": [], "usage": usage})
        events = [f"data: {json.dumps(chunk)}\n\n" for chunk in chunks]
        return 200, headers, [*events, "data: [DONE]\n\n"]

    def anthropic(self, request):
        buckets = self.server.anthropic[request["model"]]
        costs = {"requests": 1, "input-tokens": INPUT_TOKENS, "output-tokens": OUTPUT_TOKENS}
        wait = charge(buckets, costs)
        headers = {}
        for name, bucket in buckets.items():
            full = math.ceil(self.server.now + bucket.wait(bucket.limit))
            left = int(bucket.left if name == "requests" else round(bucket.left, -3))
            reset = f"{datetime.fromtimestamp(full, timezone.utc):%Y-%m-%dT%H:%M:%SZ}"
            for field, value in {"limit": bucket.limit, "remaining": left, "reset": reset}.items():
                headers[f"anthropic-ratelimit-{name}-{field}"] = value
        if wait:
            error = {"type": "rate_limit_error", "message": "Limit reached."}
            return 429, {**headers, "retry-after": math.ceil(wait)}, {"error": error}
        usage = {"input_tokens": INPUT_TOKENS, "output_tokens": OUTPUT_TOKENS}
        message = {"type": "message", "role": "assistant", "content": [], "usage": usage}
        if not request.get("stream"):
            return 200, headers, {**message, "content": [{"type": "text", "text": "Hello"}]}
        events = {
            "message_start": {"message": {**message, "usage": {**usage, "output_tokens": 1}}},
            "content_block_start": {"index": 0, "content_block": {"type": "text", "text": ""}},
            "content_block_delta": {"index": 0, "delta": {"type": "text_delta", "text": "Hello"}},
            "content_block_stop": {"index": 0},
            "message_delta": {"delta": {}, "usage": {"output_tokens": OUTPUT_TOKENS}},
            "message_stop": {},
        }
        lines = [f"event: {e}\ndata: {json.dumps({'type': e, **events[e]})}\n\n" for e in events]
        return 200, headers, lines

    def github(self, request):
        resource = "search" if self.path.startswith("/search/") else "core"
        window = self.server.github[resource]
        if self.server.now >= window["reset"]:
            window.update(used=0, reset=math.ceil(self.server.now + GITHUB_WINDOW_SECONDS))
        allowed = window["used"] < GITHUB_REQUESTS
        window["used"] += allowed
        left = GITHUB_REQUESTS - window["used"]
        fields = {**window, "limit": GITHUB_REQUESTS, "remaining": left, "resource": resource}
        headers = {f"x-ratelimit-{name}": value for name, value in fields.items()}
        if allowed:
            return 200, headers, {"full_name": "acme/web"}
        return 429, headers, {"message": "API rate limit exceeded for user ID 1."}

    def send(self, status, headers, body):
        """Sends a list as server-sent events. Compresses, as the real APIs do."""
        events = isinstance(body, list)
        content = ("".join(body) if events else json.dumps(body)).encode()
        self.send_response(status)
        self.send_header("content-type", "text/event-stream" if events else "application/json")
        if "gzip" in self.headers.get("accept-encoding", ""):
            content = gzip.compress(content)
            self.send_header("content-encoding", "gzip")
        for name, value in {**headers, "content-length": len(content)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    print(Api(*map(int, sys.argv[1:])).url, flush=True)
    sys.stdin.read()

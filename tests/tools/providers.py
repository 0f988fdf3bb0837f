"""What the proxy's tests add to the local API of `clients/testing`."""

import math
import re

from api import Api
from api.bucket import Bucket
from api.exchange import Reply, Request, event
from api.github import GitHub

GEMINI_REQUESTS = 60
ISSUES = 45


class Gemini:
    """It tells its limit only by refusing."""

    route = re.compile(r"/v1(beta)?/models/[^/]+:(generateContent|streamGenerateContent)")

    def __init__(self, api: Api) -> None:
        self.api, self.requests = api, Bucket(api, GEMINI_REQUESTS)

    def answer(self, request: Request) -> Reply:
        with self.api.lock:
            if wait := self.requests.wait(1):
                return Reply(429, {}, {"error": _exhausted(wait)})
            self.requests.take(1)
        content = {"role": "model", "parts": [{"text": "".join(request.generate())}]}
        body = {
            "candidates": [{"content": content, "finishReason": "STOP"}],
            "usageMetadata": {
                "promptTokenCount": request.prompt_tokens,
                "candidatesTokenCount": request.output_tokens,
                "totalTokenCount": request.prompt_tokens + request.output_tokens,
            },
        }
        return Reply(200, {}, iter([event(body)]) if "stream" in request.path else body)


def _exhausted(wait: float) -> dict:
    kind = "type.googleapis.com/google.rpc."
    quota = {
        "quotaId": "GenerateRequestsPerMinutePerProjectPerModel",
        "quotaValue": str(GEMINI_REQUESTS),
    }
    return {
        "code": 429,
        "status": "RESOURCE_EXHAUSTED",
        "message": f"You exceeded your current quota. Please retry in {wait:.6f}s.",
        "details": [
            {"@type": f"{kind}QuotaFailure", "violations": [quota]},
            {"@type": f"{kind}RetryInfo", "retryDelay": f"{math.ceil(wait)}s"},
        ],
    }


class Repositories(GitHub):
    """Absolute URLs, pages of one issue, and free 304s.

    A body names the token that fetched it but its ETag does not, so that a shared cache would show.
    """

    route = re.compile(r"/repos/.*")
    # In any one window.
    most_used = 0

    def answer(self, request: Request) -> Reply:
        url, page = self.api.url + request.path, int(request.query.get("page", 1))
        etag = f'"{request.path}/{page}"'
        unchanged = request.headers.get("if-none-match") == etag
        allowed, headers = self.charge("core", 0 if unchanged else 1)
        self.most_used = max(self.most_used, headers["x-ratelimit-used"])
        if not allowed:
            return Reply(403, headers, {"message": "API rate limit exceeded for user ID 1."})
        headers["etag"] = etag
        if unchanged:
            return Reply(304, headers, None)
        if not request.path.endswith("/issues"):
            return Reply(200, headers, {"url": url, "reader": request.headers["authorization"]})
        if page < ISSUES:
            headers["link"] = f'<{url}?page={page + 1}>; rel="next"'
        return Reply(200, headers, [{"url": f"{url}/{page}", "number": page}])

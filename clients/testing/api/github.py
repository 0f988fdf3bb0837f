"""GitHub: a fixed window for each resource, opened by its first use. It takes any other path."""

import math
import re
import time
from collections import defaultdict

from .exchange import Reply

RESOURCES = {
    r"/search/code": "code_search",
    r"/search/.*": "search",
    r"/graphql": "graphql",
    r"/(orgs|enterprises)/[^/]+/audit-log": "audit_log",
    r"/repos/[^/]+/[^/]+/dependency-graph/sbom": "dependency_sbom",
    r"/scim/.*": "scim",
}


class GitHub:
    route = re.compile(r".*")

    def __init__(self, api):
        self.api, self.settings = api, api.settings
        self.windows = defaultdict(lambda: {"used": 0, "reset": 0})
        self.in_flight = 0

    def answer(self, request):
        named = (name for path, name in RESOURCES.items() if re.fullmatch(path, request.path))
        resource = next(named, "core")
        with self.api.lock:
            if self.in_flight >= self.settings.github_in_flight:
                message = "You have exceeded a secondary rate limit."
                return Reply(403, {"retry-after": 60}, {"message": message})
            allowed, headers = self.charge(resource, 1)
            self.in_flight += allowed
        if not allowed:
            error = {"message": "API rate limit exceeded for user ID 1."}
            if resource == "graphql":
                return Reply(200, headers, {"errors": [{"type": "RATE_LIMITED", **error}]})
            return Reply(429, headers, error)
        time.sleep(request.seconds)
        with self.api.lock:
            self.in_flight -= 1
        if resource == "graphql":
            return Reply(200, headers, {"data": {"rateLimit": {"cost": 1}}})
        return Reply(200, headers, {"full_name": "acme/web"})

    def charge(self, resource, cost):
        """Returns whether it fitted, and the headers."""
        limit = self.settings.github_resources.get(resource, self.settings.github_requests)
        with self.api.lock:
            window, now = self.windows[resource], self.api.now()
            if now >= window["reset"]:
                window.update(used=0, reset=math.ceil(now + self.settings.github_window_seconds))
            allowed = window["used"] + cost <= limit
            window["used"] += cost if allowed else 0
            left = limit - window["used"]
            fields = {**window, "limit": limit, "remaining": left, "resource": resource}
        return allowed, {f"x-ratelimit-{name}": value for name, value in fields.items()}

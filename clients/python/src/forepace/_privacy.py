"""What of a request and its reply may go to the daemon."""

import json
import re
from collections.abc import Mapping
from typing import Any

from ._json import dig, items
from .v1.governor_pb2 import ReportRequest

_LIMIT_HEADER = re.compile(
    r"rate-?limit|limit-24hour|call-limit|retry-after|x-codex-|^(date|age|x-from-cache|x-cache)$",
    re.IGNORECASE,
)
_LABEL = re.compile(r"[\w.:/#-]{1,100}", re.ASCII)
_KEY = re.compile(r"\bBearer \S+|\b(sk-|gsk_|AIza|gh[a-z]_|github_pat_)\S+|[\w+=]{32,}", re.ASCII)
_QUOTED = re.compile(r"""(?<!\w)(["'`]).*?(\1(?!\w)|$)""", re.ASCII | re.DOTALL)
# The phrases by which the daemon tells one refusal from another.
_LIMIT_PHRASE = re.compile(
    r"(?:secondary |api )?rate limit|abuse detection|request too large|bad credentials"
    r"|can only afford \d+|^your credit balance is too low"
    r"|^you have reached your specified (?:workspace )?api usage limits",
    re.IGNORECASE,
)
# These statuses can be a refusal too, so a wait or a spend limit in their messages is passed on.
_MAY_REFUSE = (200, 403, 503, 529)
_REFUSAL_PHRASE = re.compile(
    r"\b(?:again|retry|retrying|resets?|available|wait)(?: in| after| at| for)?(?: about)?"
    r"(?: \d{4}-[\d:.TZ+-]{11,30}|(?:,? ?(?:and )?\d[\d.]{0,15} ?"
    r"(?:(?:millisecond|second|sec|minute|min|hour|hr|day)s?|ms|[smhd])(?![a-z])){1,4})"
    r"|spend(?:ing)? limit",
    re.IGNORECASE | re.ASCII,
)
_MESSAGE_CHARACTERS = 1000
# A segment of a path that holds a long run of letters and digits, as a webhook's secret does.
_KEY_SEGMENT = re.compile(
    r"(?<!/deployments)(?<!/models)/(?=[^/]*\d)"
    r"(?:(?=[^/]*[a-zA-Z\d]{20})|(?=[^/]*[A-Z])(?=[^/]*[\w-]{32}))[^/]+",
    re.ASCII,
)
_ROUTE_CHARACTERS = 512
_MODEL = re.compile(r"[ -~]{1,200}")
_WAIT_FIELD = re.compile(
    r"^(retry[_-]?(delay|after)|resets?[_-]?(at|in))[_-]?(ms|seconds)?$", re.IGNORECASE
)
_QUOTA_FIELD = re.compile(r"^quota(Id|Metric|Value)$")
_DETAILS_CHARACTERS = 4096


def route(path: str) -> str:
    return _KEY_SEGMENT.sub("/-", path[:_ROUTE_CHARACTERS])


def model(name: Any) -> str:
    return name if isinstance(name, str) and _MODEL.fullmatch(name) else ""


def report(
    status: int,
    headers: Mapping[str, str] | None,
    error_type: str | None = None,
    error_code: str | None = None,
    error_message: str | None = None,
) -> ReportRequest:
    return ReportRequest(
        status=status,
        headers=_limit_headers(headers or {}),
        error_type=_label(error_type or ""),
        error_code=_label(error_code or ""),
        error_message=_message(error_message or "", status),
    )


def _limit_headers(headers: Mapping[str, str]) -> dict[str, str]:
    return {name.lower(): value for name, value in headers.items() if _LIMIT_HEADER.search(name)}


def _label(text: str) -> str:
    """An error's type or code, if it looks like one."""
    return text if _LABEL.fullmatch(text) and not re.search(r"\bsk-|[a-zA-Z\d]{32}", text) else ""


def details(error: Any) -> str:
    """What an error, its `details` and its `metadata` say of limits, and never a prompt."""
    kept = []
    for part in [error, *items(dig(error, "details")), dig(error, "metadata")]:
        fields = _labels(part, _WAIT_FIELD)
        if any(quotas := [_labels(each, _QUOTA_FIELD) for each in items(dig(part, "violations"))]):
            fields["violations"] = quotas
        if isinstance(headers := dig(part, "headers"), dict):
            fields["headers"] = _labels(headers, _LIMIT_HEADER)
        if fields:
            kept.append(fields)
    text = json.dumps(kept, separators=(",", ":")) if kept else ""
    return text if len(text) <= _DETAILS_CHARACTERS else ""


def _labels(value: Any, names: re.Pattern[str]) -> dict[str, Any]:
    fields = value if isinstance(value, dict) else {}
    return {
        name: field
        for name, field in fields.items()
        if names.search(name) and type(field) in (str, int, float) and _LABEL.fullmatch(str(field))
    }


def _message(text: str, status: int) -> str:
    """Providers echo keys and prompts in errors, so only a 429 is passed on as a sentence."""
    if status == 429:
        text = _KEY.sub("...", _QUOTED.sub("...", text[: 10 * _MESSAGE_CHARACTERS]))
    else:
        refusal = _REFUSAL_PHRASE.findall(text) if status in _MAY_REFUSE else []
        text = "; ".join(_LIMIT_PHRASE.findall(text) + refusal)
    # JSON can hold half a surrogate pair, which protobuf refuses.
    return text[:_MESSAGE_CHARACTERS].encode(errors="replace").decode()

"""Describes a request by its sizes and names, from which the daemon works out pools and costs."""

import math
import re
from dataclasses import dataclass
from typing import Any, Literal
from urllib.parse import urlsplit

from . import _privacy
from ._json import amount, dig, items, parse
from .v1.call_pb2 import CallDescription

Api = Literal["github", "openai", "anthropic", "gemini", "openrouter", "generic"]

CHARACTERS_PER_TOKEN = 4
# About what an image costs. Its length in base64 says nothing.
_ATTACHMENT_CHARACTERS = 1500 * CHARACTERS_PER_TOKEN
_BASE64 = re.compile(r"(data:[^,]*,)?[\w+/=-]*", re.ASCII)

# The body of any other request is left alone.
_MODEL_ROUTE = re.compile(
    r"/(completions|responses|embeddings|messages|moderations|images|audio)(/|$)|/models/.+:\w+$"
)
_FORM_MODEL = re.compile(rb'; name="model"\r\n(?:[^\r]+\r\n)*\r\n([^\r]*)')
# In the order in which a provider's cache reads them.
_PROMPT_FIELDS = (
    *("tools", "system", "instructions", "systemInstruction", "system_instruction"),
    *("messages", "input", "prompt", "contents", "content", "requests"),
)
_CAP_FIELDS = ("max_tokens", "max_completion_tokens", "max_output_tokens", "maxOutputTokens")


@dataclass(frozen=True)
class Call:
    description: CallDescription
    # Whether the body of its reply may tell what it used.
    metered: bool


def describe(
    method: str, url: str, body: bytes | str, provider: str | None, api: Api | None
) -> Call:
    parts = urlsplit(url)
    route = parts.path.rstrip("/")
    call = CallDescription(
        provider=provider,
        api=api,
        host=parts.hostname,
        method=method,
        route=_privacy.route(route),
    )
    if not _MODEL_ROUTE.search(route):
        return Call(call, metered=route.endswith("/graphql"))
    request = parse(body)
    if not isinstance(request, dict):
        field = _FORM_MODEL.search(body) if isinstance(body, bytes) else None
        call.model = _privacy.model(field and field[1].decode(errors="replace"))
        return Call(call, metered=False)

    prompt = [part for field in _PROMPT_FIELDS for part in items(request.get(field))]
    call.model = _privacy.model(request.get("model"))
    call.prompt_tokens = _tokens(prompt)
    call.cacheable_tokens = _tokens(_cacheable(request, prompt))
    call.stream = request.get("stream") is True or route.endswith(":streamGenerateContent")
    options = request.get("generationConfig") or request.get("generation_config") or request
    if cap := max(amount(dig(options, field)) or 0 for field in _CAP_FIELDS):
        choices = amount(dig(options, "n") or dig(options, "candidateCount"))
        call.max_output_tokens = cap * (choices or 1)
    return Call(call, metered=True)


def text_length(text: str) -> int:
    """As many ASCII characters as take the same tokens. One of Chinese takes a whole token."""
    return (3 * len(text.encode(errors="replace")) - len(text)) // 2


def _cacheable(request: Any, prompt: list[Any]) -> list[Any]:
    """The prompt up to its last mark for the cache. The last part is new, even if it is marked."""
    marked = [index for index, part in enumerate(prompt) if _marked(part)]
    end = len(prompt) if dig(request, "cache_control") else max(marked, default=-1) + 1
    return prompt[: min(end, len(prompt) - 1)]


def _marked(part: Any) -> bool:
    return any(dig(block, "cache_control") for block in [part, *items(dig(part, "content"))])


def _tokens(prompt: list[Any]) -> int:
    characters, unread = 0, list(prompt)
    while unread:
        value = unread.pop()
        if isinstance(value, dict):
            unread += [*value, *value.values()]
        elif isinstance(value, list):
            unread += value
        elif isinstance(value, str):
            attachment = len(value) > _ATTACHMENT_CHARACTERS and _BASE64.fullmatch(value)
            characters += _ATTACHMENT_CHARACTERS if attachment else text_length(value)
        elif value is not None:
            characters += CHARACTERS_PER_TOKEN
    return math.ceil(characters / CHARACTERS_PER_TOKEN)

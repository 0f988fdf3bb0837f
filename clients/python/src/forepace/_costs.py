"""Which pools a request draws on, and about how much."""

import math
import re
from dataclasses import dataclass
from typing import Any, Literal, get_args
from urllib.parse import unquote, urlsplit

from ._errors import ForepaceError
from ._json import amount, dig, parse

Api = Literal["github", "openai", "anthropic", "generic"]

_PROVIDER_OF_HOST = {
    "api.github.com": "github",
    "uploads.github.com": "github",
    "api.openai.com": "openai",
    "openai.azure.com": "azure",
    "api.groq.com": "groq",
    "api.anthropic.com": "anthropic",
}
_API_OF_PROVIDER: dict[str | None, Api] = {
    "github": "github",
    "openai": "openai",
    "azure": "openai",
    "groq": "openai",
    "anthropic": "anthropic",
}
_GITHUB_POOLS = (
    (r"(/api)?/graphql", "graphql", 1),
    (r"(/api/v3)?/search/code", "code_search", 1),
    (r"(/api/v3)?/search/.*", "search", 1),
    (r"(/api/v3)?/rate_limit", "core", 0),
)
# Other requests name a model too, such as those that count tokens, but have limits of their own.
_SPENDS_TOKENS = re.compile(r"/(completions|responses|embeddings|messages)$")
_SPENDS_REQUESTS = re.compile(r"/(images/generations|audio/speech|moderations)$")
_BASE64 = re.compile(r"(data:[^,]*,)?[\w+/=-]*", re.ASCII)

_CHARACTERS_PER_TOKEN = 4
# About what an image costs. Its length in base64 says nothing.
_ATTACHMENT_CHARACTERS = 1500 * _CHARACTERS_PER_TOKEN
# Anthropic charges output as it is made, and `max_tokens` often exceeds a whole minute's limit.
_USUAL_OUTPUT_TOKENS = 500


@dataclass(frozen=True)
class Estimate:
    # What the ids of the pools begin with: the provider, and the model if there is one.
    prefix: str
    amounts: dict[str, float]
    # Whether the body of the reply tells the real cost.
    metered: bool = False

    def pools(self, amounts: dict[str, float]) -> dict[str, float]:
        """Those of the amounts that were asked for, by the ids of their pools."""
        return {f"{self.prefix}/{name}": amounts[name] for name in amounts if name in self.amounts}


class Estimator:
    def __init__(self, provider: str | None, api: Api | None) -> None:
        if api is not None and api not in get_args(Api):
            raise ValueError(f"api must be one of {', '.join(get_args(Api))}, not {api!r}")
        self._provider = provider
        self._api = api

    def estimate(self, url: str, body: bytes | str) -> Estimate:
        parts = urlsplit(url)
        host, path = parts.hostname or "", parts.path.rstrip("/")
        known = _PROVIDER_OF_HOST.get(host) or _PROVIDER_OF_HOST.get(host.partition(".")[2])
        provider = self._provider or known
        if not provider:
            raise ForepaceError(
                f"forepace cannot tell which provider {host} is: set `provider` to its name in "
                "the daemon's config"
            )
        api = self._api or _API_OF_PROVIDER.get(known) or _API_OF_PROVIDER.get(provider, "generic")
        if api == "github":
            amounts = _github(path)
            return Estimate(provider, amounts, metered="graphql" in amounts)
        spends_tokens = _SPENDS_TOKENS.search(path)
        if api != "generic" and (spends_tokens or _SPENDS_REQUESTS.search(path)):
            request = parse(body)
            deployment = re.search(r"/deployments/([^/]+)/", path)
            model = unquote(deployment[1]) if deployment else dig(request, "model")
            if model and isinstance(model, str):
                count = _openai if api == "openai" else _anthropic
                tokens = count(request) if spends_tokens else {}
                return Estimate(f"{provider}/{model}", {"requests": 1, **tokens}, bool(tokens))
        return Estimate(provider, {"requests": 1})


def _github(path: str) -> dict[str, float]:
    for pattern, pool, cost in _GITHUB_POOLS:
        if re.fullmatch(pattern, path):
            return {pool: cost}
    return {"core": 1}


def _openai(request: Any) -> dict[str, float]:
    """OpenAI charges the larger of the prompt's size and the most that the reply may take."""
    caps = ("max_tokens", "max_completion_tokens", "max_output_tokens")
    most = max(amount(dig(request, cap)) or 0 for cap in caps) * (amount(dig(request, "n")) or 1)
    prompt = [dig(request, key) for key in ("instructions", "tools", "messages", "input", "prompt")]
    return {"tokens": max(_tokens(prompt), most)}


def _anthropic(request: Any) -> dict[str, float]:
    """Input that is read from the cache is free, so what is marked for it does not count."""
    parts = [part for key in ("tools", "system", "messages") for part in _items(dig(request, key))]
    fresh = parts[-1:]
    if not dig(request, "cache_control"):
        marked = [index for index, part in enumerate(parts) if _marked(part)]
        fresh = parts[max(marked, default=-1) + 1 :] or fresh
    most = amount(dig(request, "max_tokens")) or _USUAL_OUTPUT_TOKENS
    return {"input_tokens": _tokens(fresh), "output_tokens": min(most, _USUAL_OUTPUT_TOKENS)}


def _marked(part: Any) -> bool:
    return any(dig(block, "cache_control") for block in [part, *_items(dig(part, "content"))])


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] if value else []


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
            characters += _ATTACHMENT_CHARACTERS if attachment else len(value)
        elif value is not None:
            characters += _CHARACTERS_PER_TOKEN
    return max(math.ceil(characters / _CHARACTERS_PER_TOKEN), 1)

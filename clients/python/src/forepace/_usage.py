"""Reads what a call used from its reply, in any provider's format."""

import math
from typing import Any

from ._call import CHARACTERS_PER_TOKEN, text_length
from ._json import amount, dig, items
from .v1.call_pb2 import CallUsage

_TEXT_FIELDS = ("content", "text", "thinking", "reasoning", "reasoning_content", "partial_json")


class Usage:
    """Takes a whole reply, or each event of a stream."""

    def __init__(self) -> None:
        # The provider's own fields. A later event overrides an earlier one.
        self._fields: dict[str, Any] = {}
        self._final = False
        self._finished = False
        self._characters = 0

    def read(self, value: Any) -> None:
        choices = items(dig(value, "choices") or dig(value, "candidates"))
        self._characters += sum(map(_characters, [value, *choices]))
        self._finished |= any(
            dig(each, "finish_reason") or dig(each, "finishReason") for each in choices
        )
        # Anthropic's first event tells the input, long before the output is known.
        opening = dig(value, "message", "usage")
        told = (
            dig(value, "usage")
            or dig(value, "x_groq", "usage")
            or dig(value, "usageMetadata")
            or dig(value, "data", "rateLimit")
        )
        if isinstance(fields := told or opening, dict):
            self._fields |= {name: field for name, field in fields.items() if field is not None}
            # Gemini puts a running count beside every piece of text.
            self._final = bool(told) and (self._finished or not choices)

    def of_document(self) -> CallUsage | None:
        usage = _normalize(self._fields)
        return usage if usage.ListFields() else None

    def of_stream(self) -> CallUsage:
        usage = _normalize(self._fields)
        if not (self._final and usage.ListFields()):
            usage.partial = True
            seen = math.ceil(self._characters / CHARACTERS_PER_TOKEN)
            usage.output_tokens = max(usage.output_tokens, seen)
        return usage


def _normalize(fields: dict[str, Any]) -> CallUsage:
    # Anthropic leaves the tokens that compaction used out of its totals.
    iterations = items(fields.get("iterations"))
    parts = [fields, *(each for each in iterations if dig(each, "type") == "compaction")]

    def total(*paths: str) -> float | None:
        found = (amount(dig(part, *path.split("."))) for part in parts for path in paths)
        numbers = [number for number in found if number is not None]
        return sum(numbers) if numbers else None

    def first(*paths: str) -> float | None:
        return next((number for number in map(total, paths) if number is not None), None)

    prompt = first("prompt_tokens", "input_tokens", "promptTokenCount")
    output = first("completion_tokens", "output_tokens")
    if output is None:
        output = total("candidatesTokenCount", "thoughtsTokenCount")
    # Some leave reasoning out of the output, but not out of the total.
    if (whole := total("total_tokens")) is not None:
        prompt = max(whole - (output or 0), 0) if prompt is None else prompt
        output = max(whole - prompt, output or 0)

    # These are part of the prompt's figure, whereas Anthropic's come on top of it.
    details = ("prompt_tokens_details", "input_tokens_details")
    read = first(*(f"{name}.cached_tokens" for name in details), "cachedContentTokenCount")
    written = first(*(f"{name}.cache_write_tokens" for name in details))
    return CallUsage(
        input_tokens=None if prompt is None else max(prompt - (read or 0) - (written or 0), 0),
        cached_input_tokens=total("cache_read_input_tokens") if read is None else read,
        cache_write_tokens=total("cache_creation_input_tokens") if written is None else written,
        output_tokens=output,
        # OpenRouter's `cost`, which stands beside tokens, is money.
        points=total("cost") if prompt is None else None,
    )


def _characters(event: Any) -> int:
    """The length of the text that an event, or one choice in it, adds to the reply."""
    # A choice of the legacy completions has its text without a `delta` around it.
    delta = dig(event, "delta") or (None if dig(event, "type") else event)
    if isinstance(delta, str):
        return 0 if str(dig(event, "type")).endswith("audio.delta") else text_length(delta)
    calls = (dig(call, "function", "arguments") for call in items(dig(delta, "tool_calls")))
    texts = [*(dig(delta, field) for field in _TEXT_FIELDS), *calls]
    return sum(text_length(text) for text in texts if isinstance(text, str))

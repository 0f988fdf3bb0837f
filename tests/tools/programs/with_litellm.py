"""Makes half of the calls to each provider from threads, and half from an event loop."""

import asyncio
import sys

import litellm

MODELS = ["openai/gpt-4o", "anthropic/claude-sonnet-4-5", "gemini/gemini-2.5-flash"]
REQUEST = {"messages": [{"role": "user", "content": "Hi"}], "max_tokens": 100, "max_retries": 0}


async def call(model: str, number: int, turn: asyncio.Semaphore) -> str:
    async with turn:
        if number % 2:
            reply = await litellm.acompletion(model, **REQUEST)
        else:
            reply = await asyncio.to_thread(litellm.completion, model, **REQUEST)
    return reply.choices[0].message.content


async def main() -> None:
    turn = asyncio.Semaphore(12)
    calls = (call(model, number, turn) for number in range(int(sys.argv[1])) for model in MODELS)
    print(*await asyncio.gather(*calls), sep="\n")


asyncio.run(main())

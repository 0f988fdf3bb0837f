"""Makes half of the calls to each provider from threads, and half from an event loop."""

import asyncio
import sys

from langchain_anthropic import ChatAnthropic
from langchain_openai import ChatOpenAI

prompts, config = ["Hi"] * int(sys.argv[1]), {"max_concurrency": 8}
models = [
    ChatOpenAI(model="gpt-4o", max_retries=0),
    ChatAnthropic(model="claude-sonnet-4-5", max_tokens=1024, max_retries=0),
]
half = len(prompts) // 2


async def main() -> None:
    batches = await asyncio.gather(
        *(asyncio.to_thread(model.batch, prompts[:half], config) for model in models),
        *(model.abatch(prompts[half:], config) for model in models),
    )
    print(*(reply.text for batch in batches for reply in batch), sep="\n")


asyncio.run(main())

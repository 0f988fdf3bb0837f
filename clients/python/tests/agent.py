"""One process of a load: `agent.py PACKAGE CALLS [governed]`. Prints how many calls completed."""

import sys
from concurrent.futures import ThreadPoolExecutor

import httpx2

from forepace.httpx2 import Transport

package, calls, *governed = sys.argv[1:]
http_client = httpx2.Client(transport=Transport(provider=package)) if governed else None
request = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}

if package == "openai":
    from openai import OpenAI, RateLimitError

    create = OpenAI(http_client=http_client).chat.completions.create
    request["max_completion_tokens"] = 1000
else:
    from anthropic import Anthropic, RateLimitError

    create = Anthropic(http_client=http_client).messages.create
    request["max_tokens"] = 100


def call(number):
    try:
        return bool(list(create(**request, stream=True)) if number % 2 else create(**request))
    except RateLimitError:
        return False


# All processes start together, however long their imports took.
print("ready", flush=True)
sys.stdin.read()
with ThreadPoolExecutor(4) as threads:
    print(sum(threads.map(call, range(int(calls)))))

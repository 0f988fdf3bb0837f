import sys
from concurrent.futures import ThreadPoolExecutor

from anthropic import Anthropic

client = Anthropic(max_retries=0)
REQUEST = {
    "model": "claude-sonnet-4-5",
    "max_tokens": 1024,
    "messages": [{"role": "user", "content": "Hi"}],
}


def call(number: int) -> str:
    if number % 2:
        return client.messages.create(**REQUEST).content[0].text
    with client.messages.stream(**REQUEST) as stream:
        return stream.get_final_text()


with ThreadPoolExecutor(8) as pool:
    print(*pool.map(call, range(int(sys.argv[1]))), sep="\n")

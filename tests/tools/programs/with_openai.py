import sys
from concurrent.futures import ThreadPoolExecutor

from openai import OpenAI

client = OpenAI(max_retries=0)


def call(number: int) -> str:
    if number % 2:
        return client.responses.create(model="gpt-4o", input="Hi").output_text
    stream = client.chat.completions.create(
        model="gpt-4o", messages=[{"role": "user", "content": "Hi"}], stream=True
    )
    return "".join(chunk.choices[0].delta.content or "" for chunk in stream if chunk.choices)


with ThreadPoolExecutor(24) as pool:
    print(*pool.map(call, range(int(sys.argv[1]))), sep="\n")

import sys
from concurrent.futures import ThreadPoolExecutor

from google import genai

# It does not retry unless it is told to.
client = genai.Client()
REQUEST = {"model": "gemini-2.5-flash", "contents": "Hi"}


def call(number: int) -> str:
    if number % 2:
        return client.models.generate_content(**REQUEST).text
    return "".join(chunk.text for chunk in client.models.generate_content_stream(**REQUEST))


with ThreadPoolExecutor(8) as pool:
    print(*pool.map(call, range(int(sys.argv[1]))), sep="\n")

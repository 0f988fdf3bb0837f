"""A local API that enforces and reports limits as OpenAI, Groq, Anthropic and GitHub do.

`Api(Settings(...))` serves on a free port. In this folder's parent, `python3 -m api [SETTINGS]`
takes the settings as JSON, prints its URL and serves until its input closes.

`GET /tally` counts its replies, and `GET /billed` the tokens that it would charge for. A request's
headers `x-output-tokens` and `x-seconds` say how long that one reply is and takes.
"""

from .server import Api
from .settings import INPUT_TOKENS, OUTPUT_TOKENS, Settings

__all__ = ["INPUT_TOKENS", "OUTPUT_TOKENS", "Api", "Settings"]

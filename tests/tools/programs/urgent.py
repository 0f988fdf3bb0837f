"""Makes one call, and prints how many others the provider at argv[1] served meanwhile."""

import json
import os
import sys
from urllib.request import urlopen


def served() -> int:
    return json.load(urlopen(f"{sys.argv[1]}/tally"))["served"]


before = served()
request = json.dumps({"model": "gpt-4o", "input": "Hi"})
urlopen(f"{os.environ['OPENAI_BASE_URL']}/responses", request.encode()).read()
print(served() - before - 1)

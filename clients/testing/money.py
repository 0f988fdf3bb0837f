"""The money cap's test, for whichever way the calls are governed. `money.json` has its figures."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import anthropic
import openai

PLAN = json.loads(Path(__file__).with_suffix(".json").read_text())
CONFIG = f"""
[[budgets]]
identity = "*"
money = {PLAN["cap"]}
window = "24h"
[prices."*/m"]
""" + "".join(f"{kind} = {price}\n" for kind, price in PLAN["prices"].items())
MESSAGE = {"model": "m", "messages": [{"role": "user", "content": "Hello there. " * 400}]}


def make_calls(case, url, http_client=None):
    """Gives how many were served. The rest must be refused because of the budget."""
    options = {"api_key": "key", "max_retries": 0, "http_client": http_client}
    if case["provider"] == "openai":
        create = openai.OpenAI(base_url=f"{url}/v1", **options).chat.completions.create
    else:
        create = anthropic.Anthropic(base_url=url, **options).messages.create

    def call(_):
        try:
            list(create(**MESSAGE, **case["options"]))
        except Exception as error:
            assert "money budget" in f"{error} {error.__cause__}"
            return False
        return True

    with ThreadPoolExecutor(PLAN["at_once"]) as threads:
        return sum(threads.map(call, range(PLAN["calls"])))


def check_bill(case, api, total):
    bill = sum(api.billed[kind] * price / 1e6 for kind, price in PLAN["prices"].items())
    assert api.billed["cached_input"] > 0
    assert 0.8 * PLAN["cap"] <= bill <= PLAN["cap"]
    assert bill - 1e-9 <= total <= bill * (1 + case["excess"]) + 1e-9

"""The batches to measure, and the limits that the local API sets for each."""

import itertools
import random
from dataclasses import dataclass, replace

from api import Settings

PROMPT = "Say more. " * 130
# As the local API counts that prompt.
PROMPT_TOKENS = 300
AMPLE = 10_000_000
APIS = ("openai cap", "openai usage", "responses", "groq", "anthropic")
# A batch's cost as a share of one minute's limit.
LOADS = {"fits": 0.8, "too big": 1.4}
SECONDS = {"short": 0.5, "long": 8.0}


@dataclass(frozen=True)
class Batch:
    name: str
    api: str
    load: float
    seconds: float
    stream: bool = False
    calls: int = 96
    at_once: int = 32
    cap: int = 1000
    mean_output: int = 300
    models: tuple[str, ...] = ("m",)
    # How many more such calls an ungoverned program makes beside the batch, two a second.
    outside_calls: int = 0

    @property
    def outputs(self) -> list[int]:
        """The length of each reply, from a third of the mean to five thirds."""
        lengths = random.Random(0)
        return [round(self.mean_output * lengths.uniform(1 / 3, 5 / 3)) for _ in range(self.calls)]

    def cost(self, output: int) -> int:
        """What a call takes from the limit that binds."""
        if self.api == "openai cap":
            return max(self.cap, PROMPT_TOKENS)
        return output if self.api == "anthropic" else PROMPT_TOKENS + output

    @property
    def settings(self) -> Settings:
        limit = round(sum(map(self.cost, self.outputs)) / self.load / 1000) * 1000
        return Settings(
            seconds=self.seconds,
            openai_charges="cap" if self.api == "openai cap" else "usage",
            openai_tokens=limit,
            groq_tokens=limit,
            anthropic_requests=4000,
            anthropic_requests_left=1,
            anthropic_input_tokens=AMPLE,
            anthropic_output_tokens=limit,
        )


def batches() -> list[Batch]:
    grid = [
        Batch(
            f"{api}, {size}, {length}{', streamed' if stream else ''}",
            api,
            LOADS[size],
            SECONDS[length],
            stream,
        )
        for api, size, length, stream in itertools.product(APIS, LOADS, SECONDS, (False, True))
    ]
    sonnets = ("claude-sonnet-4-5", "claude-sonnet-4-20250514")
    beside = Batch("", "", 0.4, 2, at_once=8, outside_calls=40)
    return [
        *grid,
        Batch(
            "anthropic, 60 of a cap of 4,096",
            "anthropic",
            0.75,
            2,
            calls=150,
            cap=4096,
            mean_output=60,
        ),
        Batch(
            "openai usage, 60 calls of 10 s at once", "openai usage", 0.01, 10, calls=60, at_once=60
        ),
        Batch("openai usage, a cap above the limit", "openai usage", 0.8, 1, calls=40, cap=32_768),
        Batch("anthropic, two Sonnets", "anthropic", 1.4, 2, models=sonnets),
        Batch(
            "openai cap, an alias and its id",
            "openai cap",
            1.4,
            2,
            models=("gpt-4o", "gpt-4o-2024-08-06"),
        ),
        *(replace(beside, name=f"{api}, beside another program", api=api) for api in APIS),
    ]

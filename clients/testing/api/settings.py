from dataclasses import dataclass, field

# What a call uses when its prompt is "Hi" and nothing says how long its reply is.
INPUT_TOKENS, OUTPUT_TOKENS = 12, 7


@dataclass
class Settings:
    """Limits are for one model and one minute, unless their names say otherwise."""

    output_tokens: int = OUTPUT_TOKENS
    # How long a call takes that is not refused. Refusals come at once.
    seconds: float = 0
    # The clock stands still for this many calls, so they are one burst on the slowest machine.
    at_once: int = 0

    # OpenAI and Anthropic keep each prompt in a cache, and charge less when it comes again.
    caches_prompts: bool = False

    # "cap", as OpenAI's guide says: the larger of the prompt and the output cap, on arrival.
    # "usage", as recorded replies show: the prompt on arrival, and the real output at the end.
    openai_charges: str = "cap"
    openai_requests: int = 6000
    openai_tokens: int = 60_000
    openai_transcriptions: int = 50

    groq_requests: int = 1000
    groq_requests_a_day: int = 14_400
    groq_tokens: int = 60_000

    anthropic_requests: int = 120
    # By default others have used most of the requests, so that a short test reaches the limit.
    anthropic_requests_left: float = 0.2
    anthropic_input_tokens: int = 400_000
    anthropic_output_tokens: int = 80_000

    github_requests: int = 30
    # Limits of single resources, such as {"audit_log": 2}, in place of `github_requests`.
    github_resources: dict[str, int] = field(default_factory=dict)
    # Long enough that a reply comes within the window that it describes, on a machine that stalls.
    github_window_seconds: int = 15
    github_in_flight: int = 100

"""Prints the proxy's latency, throughput and memory. Start it with `benches/proxy/run`."""

import asyncio
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from statistics import median

import servers
import streams
from servers import Server

ROUNDS = 5
SECONDS = 3
CONNECTIONS = 32
Result = dict[str, float]


def processor_seconds(target: list[Server]) -> float:
    return sum(server.processor_seconds() for server in target)


def settled_seconds(target: list[Server]) -> float:
    """Waits until they are idle, so that their backlog does not slow the next one's turn."""
    earlier = -1.0
    while (now := processor_seconds(target)) - earlier > 0.015:
        earlier = now
        time.sleep(0.3)
    return now


def load(target: list[Server], connections: int) -> Result:
    """Calls the first of these servers, and counts the processor time of them all."""
    before = processor_seconds(target)
    options = f"-t1 -c{connections} -d{SECONDS}s --timeout 60s".split()
    script, url = Path(__file__).with_name("call.lua"), f"{target[0].url}/v1/chat/completions"
    printed = subprocess.check_output(["wrk", *options, "-s", script, url], text=True)
    result = json.loads(printed.splitlines()[-1])
    assert not result["failed"], printed
    spent = settled_seconds(target) - before
    # The calls that wrk cut off at the end count too, or the slowest proxy would lose the most.
    calls = result["calls"] + connections
    return result | {"rate": calls / result["seconds"], "processor": spent * 1e6 / calls}


def spread(ratios: Iterable[float]) -> str:
    ratios = sorted(ratios)
    return f"{median(ratios):.1f} ({ratios[0]:.1f} to {ratios[-1]:.1f})"


def compare(targets: dict[str, list[Server]]) -> None:
    def measure(connections: int) -> dict[str, Result]:
        return {name: load(target, connections) for name, target in targets.items()}

    # The first round only warms them up.
    rounds = [(measure(1), measure(CONNECTIONS)) for _ in range(1 + ROUNDS)][1:]
    alone, busy = zip(*rounds, strict=True)

    assert all(result["calls"] for each in alone for result in each.values()), (
        "too loaded to measure"
    )

    def added(results: dict[str, Result], name: str, figure: str = "median") -> float:
        return results[name][figure] - results["no proxy"][figure]

    print("| | Added median | Added p99 | Calls a second | Processor time a call |")
    print("|---|---|---|---|---|")
    for name in targets:
        cells = [
            f"{median(added(each, name) for each in alone):,.0f} µs",
            f"{median(added(each, name, 'p99') for each in alone):,.0f} µs",
            f"{median(each[name]['rate'] for each in busy):,.0f}",
            f"{median(each[name]['processor'] for each in busy):,.0f} µs",
        ]
        print(f"| {name} | {' | '.join(cells)} |")
    latency = spread(added(each, "forepace") / max(added(each, "nginx"), 1) for each in alone)
    rate = spread(each["forepace"]["rate"] / each["LiteLLM"]["rate"] for each in busy)
    print(f"\nAdded median latency, as a multiple of nginx's: {latency}")
    print(f"Calls a second, as a multiple of LiteLLM's: {rate}")


def main(directory: Path) -> None:
    print(f"{os.cpu_count()} cores, with a load average of {os.getloadavg()[0]:.1f} at the start\n")
    with (
        servers.provider(directory) as provider,
        servers.nginx(directory, provider) as nginx,
        servers.litellm(directory, provider) as litellm,
        servers.forepace(directory, provider) as (proxy, daemon),
    ):
        rivals = {"no proxy": [provider], "nginx": [nginx], "LiteLLM": [litellm]}
        compare(rivals | {"forepace": [proxy, daemon]})
    print((directory / f"{proxy.port}.log").read_text().splitlines()[-1])
    proxy_peak, daemon_peak = asyncio.run(streams.peak_megabytes(directory))
    print(
        f"{streams.STREAMS:,} streams: {proxy_peak:.0f} MB, and {daemon_peak:.0f} MB in the daemon"
    )


# Not in /tmp, which may be in memory, where a flush would cost nothing.
with tempfile.TemporaryDirectory(dir=Path("target").absolute()) as temporary:
    main(Path(temporary))

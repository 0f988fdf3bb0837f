"""Times each batch on a fresh daemon with no config, beside endless retries with no governor.

It prints a Markdown table, and exits with 1 if a target is missed. One run at a time, all the rows
take over half an hour. Runs mostly wait, so on an idle machine `--at-once 24` takes four minutes.
"""

import argparse
import logging
import multiprocessing
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import overhead
import runs
import urgent
from batches import Batch, batches
from forepace import Urgency
from support import BINARY, Daemon, run

SLOWDOWN, EXTRA_SECONDS = 1.1, 3
REFUSED_SHARE, OUTSIDE_SHARE = 0.02, 0.03
# Of what another program really spent, at least this share must be found.
FOUND_SHARE = 0.5
URGENT_EXTRA_SECONDS = 1
# Runs mostly wait, but starting takes processor time, so they do not start together.
SECONDS_BETWEEN_STARTS = 1.5


@contextmanager
def fresh_daemon(name: str, events: Path | None) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory() as folder, Daemon(Path(folder), config=None) as daemon:
        yield daemon
        if events:
            log = run(BINARY, "events", "--json", "--after", "0", "--endpoint", daemon.endpoint)
            (events / (re.sub(r"\W+", "-", name) + ".jsonl")).write_text(log)


def governed(batch: Batch, events: Path | None) -> runs.Result:
    with fresh_daemon(batch.name, events) as daemon:
        return runs.governed(batch, daemon)


def urgent_waits(events: Path | None) -> dict[Urgency, float]:
    with fresh_daemon("urgent", events) as daemon:
        return urgent.urgent_waits(daemon)


def row(batch: Batch, rival: runs.Result, ours: runs.Result) -> tuple[str, list[str]]:
    """The table's cells, and the targets that were missed."""
    if batch.outside_calls:
        found = ours.outside / (batch.outside_calls * batch.cost(batch.mean_output))
        outside, outside_is_right = f"{found:.0%} of it found", found >= FOUND_SHARE
    else:
        share = ours.outside / max(ours.counted, 1)
        outside, outside_is_right = f"{share:.1%}", share < OUTSIDE_SHARE
    targets = {
        "time": ours.seconds <= SLOWDOWN * rival.seconds + EXTRA_SECONDS,
        "refusals": ours.refusals < REFUSED_SHARE * batch.calls,
        "failures": not ours.failures,
        "outside": outside_is_right,
    }
    cells = (
        f"{batch.name} | {rival.seconds:.1f} s | {rival.refusals} | {ours.seconds:.1f} s "
        f"| {ours.refusals} | {len(ours.failures)} | {outside}"
    )
    return cells, [name for name, met in targets.items() if not met]


def main() -> bool:
    parser = argparse.ArgumentParser("clients/benchmark", description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="a regex for the rows to run")
    parser.add_argument("--at-once", type=int, default=1, help="how many runs (default 1)")
    parser.add_argument("--events", type=Path, help="a folder for each daemon's events")
    parser.add_argument("--overhead", action="store_true", help="time the transport alone")
    args = parser.parse_args()
    if args.overhead:
        with fresh_daemon("overhead", None) as daemon:
            overhead.report(daemon)
        return False
    if args.events:
        args.events.mkdir(parents=True, exist_ok=True)
    # Long waits are expected here.
    logging.getLogger("forepace").setLevel(logging.ERROR)

    # Forked, so that the SDKs are imported and warmed up once.
    runs.warm_up()
    with multiprocessing.get_context("fork").Pool(args.at_once) as pool:
        waits = pool.apply(urgent_waits, (args.events,)) if re.search(args.only, "urgent") else {}
        pairs = {}
        for batch in batches():
            if re.search(args.only, batch.name):
                time.sleep(SECONDS_BETWEEN_STARTS)
                rival = pool.apply_async(runs.ungoverned, (batch,))
                time.sleep(SECONDS_BETWEEN_STARTS)
                pairs[batch] = rival, pool.apply_async(governed, (batch, args.events))

        print(
            "| Batch | Retries: time | 429s | Governed: time | 429s | Failed | Outside | Missed |"
        )
        print("|---" * 8 + "|")
        missed = False
        for batch, (rival, ours) in pairs.items():
            cells, misses = row(batch, rival.get(), ours.get())
            print(f"| {cells} | {', '.join(misses)} |", flush=True)
            for failure in ours.get().failures[:1]:
                print(f"{batch.name}: {failure}", file=sys.stderr)
            missed |= bool(misses)
        target = urgent.REFILL_SECONDS + URGENT_EXTRA_SECONDS
        for urgency, wait in waits.items():
            print(f"\nA {urgency} call beside a batch: {wait:.1f} s (target {target:.0f} s)")
            missed |= wait > target
    return missed


if __name__ == "__main__":
    sys.exit(main())

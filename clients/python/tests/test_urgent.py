"""The benchmark times these calls. Here the log's order is checked, which no load can change."""

from forepace.v1.types_pb2 import URGENCY_BACKGROUND, VERDICT_APPROVE
from support import Daemon
from urgent import URGENCIES, urgent_waits


def test_no_background_call_overtakes_an_urgent_one(tmp_path):
    with Daemon(tmp_path, config=None) as daemon:
        urgent_waits(daemon)
        log = daemon.events("intent_queued", "intent_decided")

    urgent_is_waiting, served = False, []
    for intent in log:
        approved = getattr(intent, "verdict", None) == VERDICT_APPROVE
        if intent.urgency != URGENCY_BACKGROUND:
            urgent_is_waiting = not approved
        elif approved:
            assert not urgent_is_waiting
        if approved:
            served.append(intent.urgency)
    assert len(served) - served.count(URGENCY_BACKGROUND) == len(URGENCIES)
    assert served[-1] == URGENCY_BACKGROUND

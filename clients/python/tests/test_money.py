"""A money budget, under the real packages and against the real daemon."""

import httpx2
import pytest

from api import Api, Settings
from forepace import Governor
from forepace.httpx2 import Transport
from money import CONFIG, PLAN, check_bill, make_calls
from support import PATIENCE, Daemon


@pytest.mark.parametrize("case", PLAN["cases"])
def test_parallel_calls_stay_under_the_cap_and_the_total_is_the_bill(tmp_path, case):
    with Daemon(tmp_path, CONFIG) as daemon, Api(Settings(**PLAN["api"])) as api:
        with Governor(endpoint=daemon.endpoint) as governor:
            transport = Transport(governor, provider=case["provider"], max_wait=PATIENCE)
            with httpx2.Client(transport=transport, timeout=PATIENCE) as client:
                daemon.spent(make_calls(case, api.url, client))
        daemon.kill()
        daemon.start()
        check_bill(case, api, daemon.money())

"""The short forms of the campaign and the soak, and the proof that their checks can fail."""

import pytest

from tests.campaign.checks import Outcome
from tests.campaign.harness import HOST_FAULTS, Campaign
from tests.campaign.soak import Resources, Soak, soak
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]

DURABLE_SECONDS = 3.0
"""A test shares its machine. The long run holds the collector to half a second."""


def test_every_promise_holds_through_every_kind_of_fault(tmp_path):
    with Campaign(tmp_path, seed=1, buses=4) as campaign:
        for fault in campaign.random.sample(list(HOST_FAULTS), len(HOST_FAULTS)):
            campaign.inject(fault)
        campaign.finish()
        outcome = Outcome(campaign, DURABLE_SECONDS)
        assert outcome.findings() == {}
    assert outcome.good_samples > 500
    assert outcome.excused_samples < outcome.good_samples / 10
    assert campaign.plant.faults.total() > 200
    assert any("was damaged" in event.message for event in outcome.events)
    assert any("NOTHING IS BEING STORED" in line for line in campaign.log)


def test_each_check_fails_once_its_safeguard_is_switched_off(tmp_path):
    without = ["pending replies", "prompt commits", "only 204", "counter state", "start event"]
    with Campaign(tmp_path, 1, 4, without=without, output=(1.0, ["login page"])) as campaign:
        wait_until(lambda: campaign.plant.faults["late"] > 30, timeout_seconds=120)
        campaign.inject("stop")
        count = campaign.witness.requests
        wait_until(lambda: campaign.witness.requests > count + 25)
        campaign.inject("kill")
        campaign.finish()
        found = Outcome(campaign, durable_seconds=0.5).findings()
    assert list(found) == [
        "no good sample is wrong",
        "nothing is lost",
        "InfluxDB equals the store",
        "totals equal the truth",
        "every gap has a reason",
    ]


def test_memory_threads_and_handles_stay_flat(tmp_path):
    # So short a run is still filling its caches.
    assert soak(tmp_path, polls=20_000, reconnections=400).findings(spare_megabytes=40) == []


def test_the_soak_sees_growth():
    quarters = [Resources(50 + 10 * n, 8 + n, 20 + 5 * n) for n in range(4)]
    assert len(Soak(1, 1, quarters).findings()) == 3

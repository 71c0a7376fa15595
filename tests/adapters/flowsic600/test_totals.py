"""The FLOWSIC600's volumes, from the simulator through the collector to `historian report`."""

from historian.model.spans import exact_sum
from historian.testing import SimulatedLine
from tests.support.cli import historian
from tests.support.flowsic600 import sound_meter
from tests.support.plant import collecting, samples, write_config
from tests.support.waiting import wait_until

GAS = """
[devices.gas]
adapter = "flowsic600"
bus = "line1"
address = 1
dialect = "{dialect}"
interval = "100ms"
"""


def test_what_a_disturbed_meter_counts_is_reported_beside_the_normal_volume(tmp_path):
    def risen(point):
        values = [each.value for each in samples(tmp_path, "gas", point) if each.value]
        return exact_sum(values[-1], -values[0]) if values else 0

    def booked(point):
        return any(each.value for each in samples(tmp_path, "gas", f"{point}_delta"))

    meter = sound_meter(address=1)
    with SimulatedLine([meter]) as line:
        device = GAS.format(dialect=meter.dialect)
        config = write_config(tmp_path, line.port, device, bus='timeout = "10s"')
        with collecting(config):
            wait_until(lambda: booked("volume_forward"), "normal volume", 90)
            meter.fail_paths([1, 2])
            wait_until(lambda: booked("volume_forward_error"), "error volume", 90)
    command = ("report", "gas", "volume_forward", "-c", config)
    days = historian(*command, "--format", "jsonl").jsonl()
    for key, point in (("quantity", "volume_forward"), ("volume_forward_error",) * 2):
        assert exact_sum(*(day[key] for day in days)) == risen(point) > 0
    assert historian(*command).out.split()[:3] == ["start", "quantity", "volume_forward_error"]

"""What `ServerPlant` promises to every server."""

import pickle

import pytest

from historian.collector.plant import CollectorPlant
from historian.model.errors import UsageError
from historian.model.queries import Query, Selection
from tests.support.cli import historian
from tests.support.waiting import wait_until
from tests.support.web import running_plant


@pytest.fixture
def collector(tmp_path):
    with running_plant(tmp_path, 'username = "ops"\npassword = "top-secret"') as running:
        yield running.collector


def test_the_site_and_the_points_follow_a_reload(collector):
    plant, path = CollectorPlant(collector), collector.config.path
    site, (flow, volume) = plant.site, plant.points("meter")
    assert (flow.high, flow.decimals, volume.counter) == (100, 1, True)
    assert plant.site is site
    assert plant.points("absent") is None
    path.write_text(path.read_text().replace("high = 100", "high = 200"))
    collector.reload("test")
    assert plant.site != site
    assert plant.points("meter")[0].high == 200


def test_a_logged_event_reaches_subscribers_and_has_the_commands_keys(collector):
    plant, received = CollectorPlant(collector), []
    with plant.subscription(received.extend):
        plant.log_event("probe", "info", "Text")
        wait_until(lambda: "probe" in [event.subject for event in received])
    with plant.history() as history:
        rows = history.events(history.select(start="-1h"), "collector")
        last = dict(zip(rows.keys, list(rows.cells())[-1], strict=True))
    options = ("--kind", "collector", "--format", "jsonl", "-c", collector.config.path)
    printed = historian("events", *options).jsonl()[-1]
    assert last | {"time": printed["time"]} == printed


def test_the_opener_for_another_process_reads_samples_and_holds_no_secret(collector):
    pickled = pickle.dumps(CollectorPlant(collector).history_opener())
    assert b"top-secret" not in pickled
    with pickle.loads(pickled)() as history:
        assert next(history.samples(Selection("meter", ["flow"]))).value == 42.5


def test_only_typed_names_are_checked(collector):
    with CollectorPlant(collector).history() as history:
        assert list(history.samples(Selection("meter", ["flov"]))) == []
        with pytest.raises(UsageError, match='did you mean "flow"'):
            history.select("meter", ["flov"])


@pytest.mark.parametrize(
    "read",
    [
        lambda history: list(history.query(Query(["meter"]))),
        lambda history: list(history.events(Selection())),
        lambda history: history.trend("meter", "flow", 0, 2**42, 10),
    ],
)
def test_a_throttle_can_end_any_long_read(collector, read):
    def refuse(records):
        raise TimeoutError

    with CollectorPlant(collector).history(refuse) as history, pytest.raises(TimeoutError):
        read(history)

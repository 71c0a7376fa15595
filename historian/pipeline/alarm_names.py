"""Lists the alarms that a configuration can raise."""

from historian.config.document import parse_toml
from historian.config.model import Config, DeviceConfig
from historian.config.problems import SourceText
from historian.model.alarms import BACKLOG_PREFIX, BLOCKED_PREFIX
from historian.pipeline import limits

_OWN_ALARMS = (
    "disk_low", "store_slow", "store_unwritable", "clock_unsynchronised", "clock_implausible"
)  # fmt: skip


def alarm_names(device: DeviceConfig) -> set[str]:
    counters = [point.name for point in device.points_of(device.make_adapter()) if point.counter]
    return {
        *limits._declared(device),
        *(limit.alarm for limit in limits.limits_of(device)),
        *limits.due_alarms(device).values(),
        *(limits.review_alarm(device, point) for point in counters),
    }


def own_alarm_names(config: Config) -> set[str]:
    """The outputs are read from the text, because a command's `config` lacks them."""
    outputs = parse_toml(SourceText(str(config.path), config.text)).get("outputs")
    prefixes = BACKLOG_PREFIX, BLOCKED_PREFIX
    return {
        *_OWN_ALARMS,
        *(prefix + name for name in outputs or () for prefix in prefixes),
        *(limits.STATEMENT_PREFIX + name for name, each in config.statements.items() if each.every),
    }

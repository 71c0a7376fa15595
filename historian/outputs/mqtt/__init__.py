"""The `mqtt` output. Each format is an `Output` of its own, which is imported when it is used."""

from pkgutil import resolve_name

from historian.outputs.mqtt.options import MqttOptions
from historian.sdk import Batch, Output, Plant

_FORMATS = {"json": "json_format:JsonOutput", "sparkplug": "sparkplug.output:SparkplugOutput"}


class MqttOutput(Output):
    """Values and events, published to an MQTT broker"""

    sdk_version = 2
    options_model = MqttOptions
    options: MqttOptions
    default_start = "now"
    _format: Output | None = None

    def start(self, plant: Plant) -> None:
        self._chosen().start(plant)

    def send(self, batch: Batch) -> None:
        self._chosen().send(batch)

    def rate_limit(self) -> float | None:
        return self._chosen().rate_limit()

    def fault(self) -> str:
        return self._format.fault() if self._format else ""

    def close(self) -> None:
        if self._format:
            self._format.close()

    def _chosen(self) -> Output:
        if self._format is None:
            kind = resolve_name(f"{__name__}.{_FORMATS[self.options.format]}")
            self._format = kind(self.site, self.options)
        return self._format

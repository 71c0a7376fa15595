"""The adapter `mqtt`, which takes numbers from the topics of a broker."""

from historian.sdk import Point, Sink, Source, tidy_unit
from historian.sources.mqtt.options import SensorOptions


class Mqtt(Source):
    """Numbers that sensors and gateways publish to an MQTT broker

    Example:
      [devices.tank_radio]
      adapter = "mqtt"
      url = "mqtt://127.0.0.1:1883"
      holds = "15m"
      points.level = { topic = "tanks/1", key = "data.level", unit = "m" }
    """

    sdk_version = 2
    options_model = SensorOptions

    def __init__(self, options: SensorOptions) -> None:
        super().__init__(options)
        self.points = tuple(
            Point(
                name,
                unit=tidy_unit(each.unit),
                description=each.description,
                scale=each.scale,
                offset=each.offset,
                counter=each.counter,
                hold_seconds=each.holds or options.holds,
                address=each.address(options.match),
            )
            for name, each in options.points.items()
        )

    def run(self, sink: Sink) -> None:
        from historian.sources.mqtt.subscription import Subscription  # This imports paho.

        Subscription(self.options, sink).run()

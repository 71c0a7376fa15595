"""What every MQTT client here shares. Only `historian.mqtt.connection` imports paho."""

from historian.mqtt.options import BrokerOptions

__all__ = ["BrokerOptions"]

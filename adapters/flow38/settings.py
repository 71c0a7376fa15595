"""Declares the FLOW 38's settings. Addresses are as on the wire."""

from historian.sdk import Register, Setting

SETTINGS = (
    Setting(
        "serial_number", Register(0, "uint32"), description="Fabrication number", identity=True
    ),
)

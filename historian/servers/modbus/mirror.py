"""Lets each mirrored device answer at its own address, from the replies that the collector kept."""

from collections.abc import Collection

from historian.model.site import Site
from historian.sdk.plant import ServerPlant
from historian.servers.modbus.unit import Code, Refused

_CAUSES: dict[int, str] = {
    Code.ILLEGAL_ADDRESS: (
        "includes an address that is not served, or that the instrument refuses. `historian check` "
        "lists the served ones. For a profile or the adapter `modbus`, add points for the others, "
        "or raise `max_hole`. Otherwise change the client's read"
    ),
    Code.ILLEGAL_VALUE: "does not fit one reply, or the instrument refused it",
    Code.DEVICE_FAILURE: "has a value that cannot be trusted, or the instrument has a fault",
    Code.TARGET_SILENT: "has no recent reply; see `historian status`",
}


class MirroredUnit:
    def __init__(self, plant: ServerPlant, device: str) -> None:
        self._plant, self._device = plant, device

    def read(self, function: int, start: int, count: int) -> bytes:
        data = self._plant.raw_registers(self._device, function, start, count)
        if isinstance(data, int):
            cause = _CAUSES.get(data, "got this exception from the instrument")
            raise Refused(data, f"the read of {self._device} at {start}, quantity {count}, {cause}")
        return data


class MirroredUnits:
    """Finds a device by its present address, which a reload can change while the server runs."""

    def __init__(self, plant: ServerPlant, devices: Collection[str]) -> None:
        self._plant, self._devices = plant, devices
        self._known: tuple[Site | None, dict[str | None, MirroredUnit]] = None, {}

    def get(self, address: int) -> MirroredUnit | None:
        site, (known_site, units) = self._plant.site, self._known
        if site is not known_site:
            units = {
                site.devices[name].location.get("address"): MirroredUnit(self._plant, name)
                for name in self._devices
                if name in site.devices
            }
            self._known = site, units
        return units.get(str(address))

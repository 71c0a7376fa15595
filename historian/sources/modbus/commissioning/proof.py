"""Finds the installed profiles whose model an unknown device proves to be. It only reads.

The proof is a model code or a name, from the profile's `[[identify]]` tables. Measured values prove
nothing, and neither does a server that sends zeros or the same word for every register.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cache

from historian.config.identification import Signature, signatures
from historian.config.instruments import profile_instrument
from historian.config.profiles import InstalledProfiles, Profile, load_profile
from historian.modbus import pdu
from historian.modbus.codec import Raw, Register
from historian.modbus.errors import ModbusError, Refusal
from historian.modbus.planner import Block
from historian.model.errors import Failure
from historian.sources.modbus.commissioning.recognise import UnknownDevice


@cache
def identifiable() -> list[tuple[Profile, list[Signature]]]:
    """Return the profiles that have signatures. `historian profiles` reports the broken ones."""
    installed, found = InstalledProfiles(), []
    for name in installed.names():
        with suppress(Failure):
            if (file := installed.find(name)) and (
                wanted := signatures(profile := load_profile(name, file))
            ):
                found.append((profile, wanted))
    return found


def proven_profiles(device: UnknownDevice) -> tuple[str, ...]:
    """Return the names of the profiles that fit. Profiles that need the same read share it."""
    replies = _SharedReads(device)
    return tuple(
        profile.name
        for profile, wanted in identifiable()
        if all(map(replies.holds, wanted))
        and any(replies.is_distinctive(each.setting.register) for each in wanted)
        and replies.has_first_point(profile)
    )


class _SharedReads:
    """Sends each different request to the device only once."""

    def __init__(self, device: UnknownDevice) -> None:
        self._device = device
        self._replies: dict[pdu.Request, bytes | ModbusError] = {}

    def holds(self, signature: Signature) -> bool:
        raw = self._raw(signature.setting.register)
        return raw is not None and signature.accepts(raw)

    def is_distinctive(self, register: Register) -> bool:
        """Return whether the register is not zero, and differs from another one in its table."""
        if not self._raw(register):
            return False
        reply = self._reply(register)
        other = self._reply(replace(register, address=0 if register.address else register.end))
        return isinstance(other, Refusal) or (isinstance(other, bytes) and other != reply)

    def has_first_point(self, profile: Profile) -> bool:
        try:
            points = profile_instrument(profile).adapter.points
        except Failure:
            return False
        registers = [register for point in points for register in point.registers]
        return all(isinstance(self._reply(each), bytes) for each in registers[:1])

    def _raw(self, register: Register) -> Raw | None:
        reply = self._reply(register)
        return Block([(0, register)]).decode(reply)[0] if isinstance(reply, bytes) else None

    def _reply(self, register: Register) -> bytes | ModbusError:
        request = Block([(0, register)]).request
        if request not in self._replies:
            try:
                self._replies[request] = self._device.transact(request)
            except ModbusError as error:
                self._replies[request] = error
        return self._replies[request]

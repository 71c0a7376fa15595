"""Defines the FLOWSIC600's configuration keys."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from historian.sdk import Duration, Options, TimeZone, tidy_unit


class Flowsic600Options(Options):
    dialect: Literal["sick", "standard"]
    """The protocol that is set for the meter's port: SICK Modbus or Standard Modbus."""

    clock_zone: TimeZone | None = None
    """The time zone of the meter's clock, such as "UTC". Needed to set it or raise its alarm."""
    time_sync: Duration | None = Field(default=None, gt=0)
    """Correct the meter's clock, at most this often."""
    clock_tolerance: Duration = Field(default=5.0, ge=2)
    """Time sync does not correct an offset up to this."""
    max_step: Duration = Field(default=300.0, gt=0)
    """A larger offset raises an alarm, and time sync does not correct it."""

    burst: bool = False
    """Only listen to the meter's bursts, and never transmit. Experimental. It needs its own bus."""
    counter_resolution: int | None = Field(default=None, gt=0, lt=2**32)
    """For bursts: the value of register 5014."""
    unit_system: Literal["metric", "imperial"] = "metric"
    """For bursts: the meter's unit system."""
    paths: Literal[1, 2, 3, 4] = 4
    """For bursts: how many paths the meter has."""

    max_sound_speed_deviation: float = Field(default=0.2, gt=0)
    """How far a path's speed of sound may be from the mean, in %."""
    profile_factor: float = Field(default=1.11, gt=0)
    """The usual profile factor."""
    max_profile_factor_deviation: float = Field(default=5, gt=0)
    """How far the profile factor may be from the usual one, in %."""
    symmetry: float = Field(default=1, gt=0)
    """The usual symmetry."""
    max_symmetry_deviation: float = Field(default=5, gt=0)
    """How far the symmetry may be from the usual one, in %."""
    max_turbulence: float = Field(default=6, gt=0)
    """A path's maximum turbulence, in %."""
    min_snr: float = 13
    """A receiver's minimum signal-to-noise ratio, in dB."""
    max_agc: float = Field(default=93, gt=0)
    """A receiver's maximum gain, in dB."""
    max_failure_rate: float = Field(default=20, gt=0)
    """The share of a path's samples that may be invalid, in %."""
    min_gas_velocity: float = Field(default=1, ge=0)
    """Values that depend on the flow are checked only above this gas velocity, in m/s."""
    settling_time: Duration = 30.0
    """How long the gas must be faster than min_gas_velocity before those values are checked."""

    imperial_temperature_unit: Literal["°C", "°F"] | None = None
    """The temperature's unit in imperial mode. Until it is set, that mode's temperature is bad."""
    imperial_pressure_unit: Literal["bar", "psi"] | None = None
    """The absolute pressure's unit in imperial mode. Until it is set, that pressure is bad."""
    block_reads: bool = False
    """Standard dialect: read several 32-bit values in one request."""
    write_byte_count: bool = True
    """Standard dialect: false sends function 16 without its byte count, as the manual prints it."""
    counter_rollover: Literal[1_000_000_000, 4_294_967_296] = 1_000_000_000
    """The count at which a counter wraps, and a total's low half carries into its high half."""
    decode_status: bool = True
    """False ignores the bits of system_status and pathN_status, whose numbering is inferred."""

    @field_validator("imperial_temperature_unit", mode="before")
    @classmethod
    def _accept_without_degree_sign(cls, unit: object) -> object:
        return tidy_unit(unit) if isinstance(unit, str) else unit

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        stated = self.model_fields_set & {"counter_resolution", "unit_system", "paths"}
        if self.burst and self.counter_resolution is None:
            raise ValueError("burst needs counter_resolution: copy the value of register 5014")
        if self.burst and (self.time_sync or self.clock_zone):
            raise ValueError(
                "a port in burst mode takes no requests: remove time_sync and clock_zone"
            )
        if stated and not self.burst:
            raise ValueError(f"a polled meter reports {min(stated)} itself: remove it")
        if self.time_sync and not self.clock_zone:
            raise ValueError('time_sync needs clock_zone, the zone of the meter\'s clock: "UTC"')
        if self.time_sync and self.max_step <= self.clock_tolerance:
            raise ValueError("time_sync would never write: set max_step above clock_tolerance")
        return self

    def unused(self) -> dict[str, str]:
        """Return the keys that have no effect beside the others, each with the cause."""
        causes = {}
        if not self.time_sync:
            causes["clock_tolerance"] = "the device has no time_sync"
        if not self.clock_zone:
            causes["max_step"] = "the device has no clock_zone"
        if self.dialect == "sick":
            for key in ("block_reads", "write_byte_count"):
                causes[key] = 'it is only for dialect = "standard"'
        return causes

"""A layout for each built-in instrument, after the job that it does."""

from collections.abc import Callable

from .page import Page
from .panels import FAULT, OK, QUIET, RUNNING, WARNING, Panel, States, with_limits
from .records import link_state
from .values import deviations

_NO_FAULT: States = {0: OK}
_FLAG: States = {0: OK, 1: ("Active", FAULT)}
_RELAY: States = {0: ("Disabled", "transparent"), 1: ("On", RUNNING), 2: ("Off", QUIET)}


def flow38(page: Page) -> None:
    page.add(link_state("Link"), *page.present("flow"), *page.today("volume_(forward|reverse)"))
    page.add(*page.trends("flow"))
    page.heading("Volume by direction")
    page.add(*page.present("volume_.*"))
    page.add(*page.hourly("volume_forward"), *page.hourly("volume_reverse"))
    page.heading("Errors")
    errors: States = {
        **_NO_FAULT,
        1: ("Volume overflow", WARNING),
        2: ("Memory error", FAULT),
        4: ("Empty tube", WARNING),
        8: ("Pulse overflow", WARNING),
    }
    description = "The meter's error flags. A number is several at once; the events name each."
    page.add(*page.states("error_code", "Errors", description, errors))


def de90(page: Page) -> None:
    bands: States = {
        -2: ("Red, low", FAULT),
        -1: ("Yellow, low", "yellow"),
        0: ("Green", QUIET),
        1: ("Yellow, high", "yellow"),
        2: ("Red, high", FAULT),
    }
    page.add(link_state("Link"), *page.present(r"ch\d_(pressure|flow|value)"))
    for channel in (1, 2, 3):
        page.heading(f"Channel {channel}")
        page.add(*page.trends(f"ch{channel}_(pressure|flow|value)"))
    page.heading("Bands and errors")
    colours = "The colour of each channel on the display, by the instrument's own thresholds."
    page.add(
        *page.states(r"ch\d_band", "Bands", colours, bands),
        *page.states(r"ch\d_error", "Errors", "A channel in error has no value.", _NO_FAULT),
    )


def fluidwell(page: Page) -> None:
    lasting = "accumulated_(mass_)?total"
    page.add(link_state("Link"), *page.present("(mass_)?flow"), *page.today(lasting))
    page.add(*page.trends("(mass_)?flow"))
    page.heading("Totals")
    page.add(*page.present("(accumulated_)?(mass_)?total"))
    status = "The status word. Any number is a fault, which the events name."
    page.add(*page.hourly(lasting), *page.states("general_status", "Status", status, _NO_FAULT))


def dosing(page: Page) -> None:
    page.add(link_state("Link"), *page.present("reading|temperature"), *page.today("volume"))
    against = "The controlled value, with the setpoints of all outputs, even disabled ones, dashed."
    page.add(*page.trends("reading", "Reading and setpoints", against, r".*_setpoint\d"))
    page.heading("Outputs")
    page.add(
        *page.trends(r"pump\d_rate", "Pumps", "The rate of each pump output."),
        *page.states(r"relay\d_state", "Relays", "What each relay did.", _RELAY),
    )
    page.heading("Alarms")
    page.add(
        *page.states("alarm_(?!bits).*|standby", "Alarms", "The controller's own alarms.", _FLAG)
    )
    page.heading("Probe and water")
    page.add(*page.trends("probe_voltage"), *page.trends("temperature"), *page.trends("flow"))
    page.add(*page.hourly("volume"))


def flowsic600(page: Page) -> None:
    page.add(
        link_state("Link"),
        *page.present("flow_actual"),
        *page.today("volume_forward(_error)?"),
    )
    page.add(*page.trends("flow_actual"), *page.trends("flow_standard"))
    page.add(*(panel for name in _GAS for panel in page.trends(name)))
    for prefix, title in (("", "Actual volume"), ("standard_", "Standard volume")):
        page.heading(f"{title}, with the error volume counted while the meter was disturbed")
        page.add(*page.present(f"{prefix}volume_.*"), across=3)
        page.add(
            *page.hourly(f"{prefix}volume_forward(_error)?"),
            *page.hourly(f"{prefix}volume_reverse(_error)?"),
        )
    page.heading("Paths")
    page.add(*(panel for each in _PATHS for panel in page.trends(*each)), across=3)
    page.add(*_disagreement(page), *page.trends("profile_factor"), *page.trends("symmetry"))
    words = "Healthy is not zero. The bits that are faults raise alarms, which name them."
    page.add(*page.states(".*_status|system_control", "Status words", words, {}))
    page.heading("Clock")
    page.add(*page.trends("clock_offset"))


def _disagreement(page: Page) -> list[Panel]:
    paths = page.find(r"path\d_sound_speed")
    if not (paths and page.find("sound_speed")):
        return []
    title, description = "Deviation in the speed of sound", "Each path against the meter's mean."
    panel = deviations(page.device, paths, "sound_speed", title, description)
    return [with_limits(panel, *dict(page.device.limits)["deviation"])]


_GAS = ("pressure", "temperature", "gas_velocity", "sound_speed")
_PATHS = (
    (r"path\d_sound_speed", "Speed of sound", "The paths should agree; one that drifts is fouled."),
    (r"path\d_gas_velocity", "Gas velocity", "The paths' ratios should hold as the flow changes."),
    (r"path\d_failure_rate", "Failure rate", "The share of measurements that each path rejects."),
    (r"path\d_snr_(ab|ba)", "Signal to noise", "It falls with valve noise and failing probes."),
    (r"path\d_agc_(ab|ba)", "Gain", "It rises with fouling, and as the pressure falls."),
    (r"path\d_turbulence", "Turbulence", "It rises with a blocked flow conditioner."),
)

LAYOUTS: dict[str, Callable[[Page], None]] = {
    layout.__name__: layout for layout in (de90, dosing, flow38, flowsic600, fluidwell)
}

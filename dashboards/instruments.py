"""Arranges the panels on the dashboard of each built-in instrument."""

from collections.abc import Callable

from . import setpoints
from .limits import given
from .page import Page
from .panels import Panel, with_limits
from .values import deviations


def flow38(page: Page) -> None:
    page.add_summary(*page.present("flow"), *page.today("volume_(forward|reverse)"))
    page.add(*page.trends("flow"))
    page.add(*page.hourly("volume_forward"), *page.hourly("volume_reverse"))
    page.add_condition()


def de90(page: Page) -> None:
    measured = r"ch\d_(pressure|flow|value)"
    page.add_summary(*page.present(measured))
    page.add(*(panel for each in page.find(measured) for panel in page.trends(each.name)), across=3)
    page.add(*page.timelines(r"ch\d_band"), across=3)
    page.add_condition()


def fluidwell(page: Page) -> None:
    accumulated = "accumulated_(mass_)?total"
    page.add_summary(
        *page.present("(mass_)?flow"), *page.today(accumulated), *page.present(accumulated)
    )
    page.add(*page.trends("(mass_)?flow"))
    page.add(*page.hourly(accumulated))
    page.add_condition()


def dosing(page: Page) -> None:
    page.add_summary(*page.present("reading|temperature"), *page.today("volume"))
    description = "The controlled value. Dashed lines are the setpoints of the outputs in use."
    for panel in page.trends("reading", "Reading and setpoints", description):
        page.add(
            setpoints.draw(panel, page.find("reading"), ("pump1", "pump2", "relay1", "relay2"))
        )
    page.add(
        *page.trends(r"pump\d_rate", "Pumps", "The rate of each pump output."),
        *page.timelines(r"relay\d_state"),
    )
    page.add_condition()
    page.heading("Probe and water")
    page.add(*page.trends("probe_voltage"), *page.trends("temperature"), *page.trends("flow"))
    page.add(*page.hourly("volume"))


def flowsic600(page: Page) -> None:
    flows = "flow_actual|flow_standard"
    page.add_summary(*page.present(flows), *page.today("(standard_)?volume_forward"))
    page.add(*page.trends("flow_actual"), *page.trends("flow_standard"))
    page.add(
        *page.hourly("volume_forward(_error)?"), *page.hourly("standard_volume_forward(_error)?")
    )
    page.add_condition()
    page.heading("Gas")
    page.add(*(panel for name in _GAS for panel in page.trends(name)))
    page.heading("Paths", folded=True)
    page.add(*(panel for each in _PATHS for panel in page.trends(*each)), across=3)
    page.add(
        *_sound_speed_deviation(page), *page.trends("profile_factor"), *page.trends("symmetry")
    )
    page.heading("Error volume and reverse flow", folded=True)
    page.add(*page.today(".*volume_(forward_error|reverse)"))
    page.add(
        *page.hourly("volume_reverse(_error)?"), *page.hourly("standard_volume_reverse(_error)?")
    )


def _sound_speed_deviation(page: Page) -> list[Panel]:
    paths = page.measured(r"path\d_sound_speed")
    if not (paths and page.measured("sound_speed")):
        return []
    title = "Deviation in the speed of sound"
    description = "The difference between each path and the meter's mean."
    panel = deviations(page.device, paths, "sound_speed", title, description)
    low, high = dict(page.device.limits)["deviation"]
    return [with_limits(panel, given(low), given(high))]


_GAS = ("pressure", "temperature", "gas_velocity", "sound_speed")
_PATHS = (
    (
        r"path\d_sound_speed",
        "Speed of sound",
        "The paths should agree. A path that drifts is dirty.",
    ),
    (r"path\d_gas_velocity", "Gas velocity", "The ratios of the paths should stay constant."),
    (r"path\d_failure_rate", "Failure rate", "The share of measurements that each path rejects."),
    (r"path\d_snr_(ab|ba)", "Signal to noise", "Valve noise and failing probes lower this ratio."),
    (r"path\d_agc_(ab|ba)", "Gain", "The gain rises with dirt, and when the pressure falls."),
    (r"path\d_turbulence", "Turbulence", "A blocked flow conditioner increases the turbulence."),
)

LAYOUTS: dict[str, Callable[[Page], None]] = {
    layout.__name__: layout for layout in (de90, dosing, flow38, flowsic600, fluidwell)
}

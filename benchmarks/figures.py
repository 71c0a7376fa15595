"""The result of a benchmark: one figure, with the peer's result and the target."""

from typing import NamedTuple

HEADING = "| Figure | Historian | Peer | Target | |\n|---|---|---|---|---|"


class Figure(NamedTuple):
    name: str
    value: float
    form: str
    """How the value and its target are written, such as `{:.1f} %`."""
    peer: str = ""
    least: float | None = None
    most: float | None = None

    def row(self, judged):
        """Return the figure as a row of a Markdown table."""
        target = verdict = ""
        if self.least is not None:
            target, met = f"≥ {self.form.format(self.least)}", self.value >= self.least
        elif self.most is not None:
            target, met = f"≤ {self.form.format(self.most)}", self.value <= self.most
        if target and judged:
            verdict = "met" if met else "**missed**"
        cells = (self.name, self.form.format(self.value), self.peer, target, verdict)
        return f"| {' | '.join(cells)} |"


def against_estimate(name, measured, estimated, form):
    """Return the error of an estimate by `historian check`, compared with a measurement."""
    both = f"estimated {form.format(estimated)}, measured {form.format(measured)}"
    error = 100 * abs(estimated / measured - 1)
    return Figure(f"Error of `check`: {name}", error, "{:.1f} %", both, most=10)

"""`historian scan` over all line settings: in which order, when to stop, and what to tell."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager

from historian.sources.modbus.commissioning.link import Access, LineSetting
from historian.sources.modbus.commissioning.recognise import Timeouts
from historian.sources.modbus.commissioning.scan import Found, Scan, likeliest_first

Progress = Callable[[str, float], AbstractContextManager[Callable[[float], None]]]

_GLANCE_ADDRESSES = 3


class Search:
    """The likeliest setting gets every address. Then a glance at the others, for a device that
    still has its factory address, picks the next. It ends with the first setting that has a device.
    """

    def __init__(
        self,
        access: Access,
        addresses: Sequence[int],
        progress: Progress,
        timeout_seconds: float | None = None,
        gap_seconds: float | None = None,
    ) -> None:
        self._access, self._addresses, self._progress = access, likeliest_first(addresses), progress
        self._timeout_seconds, self._gap_seconds = timeout_seconds, gap_seconds
        self.found: list[Found] = []
        self.remarks: dict[str, str] = {}
        """By topic, so that each is made once."""

    def run(self, settings: Sequence[LineSetting], *, exhaustive: bool) -> Iterator[Found]:
        waiting = list(settings)
        while waiting and (exhaustive or not self.found):
            if len(waiting) == len(settings) - 1 > 1 and not exhaustive:
                likely = next(filter(self._glance, waiting), waiting[0])
                waiting.sort(key=lambda setting: setting != likely)
            yield from self._scan(waiting.pop(0))
        if waiting:
            self.remarks["stop"] = "Stopped at the first line setting with a device; --all goes on."

    def _patience(self, setting: LineSetting) -> Timeouts:
        return Timeouts.of(setting.framing, self._timeout_seconds, self._gap_seconds)

    def _glance(self, setting: LineSetting) -> bool:
        addresses = self._addresses[:_GLANCE_ADDRESSES]
        with (
            self._access.open(setting) as link,
            self._progress(f"{setting}, first addresses", len(addresses)),
        ):
            return Scan(link, self._patience(setting), may_hurry=False).glance(addresses)

    def _scan(self, setting: LineSetting) -> Iterator[Found]:
        patience = self._patience(setting)
        with (
            self._access.open(setting) as link,
            self._progress(str(setting), len(self._addresses)) as advance,
        ):
            scan = Scan(link, patience, may_hurry=self._gap_seconds is None)
            known = {(each.address, each.setting.framing) for each in self.found}
            for found in scan.run(self._addresses, advance):
                # A receiver that ignores parity or stop bits answers at several settings.
                if (found.address, setting.framing) not in known:
                    self.found.append(found)
                    yield found
        if scan.answers_any:
            self.remarks["any"] = (
                "It answers at any address, so only the first is listed. If it is a gateway, "
                "name up to 32 with --addresses."
            )
        elif scan.hurried:
            self.remarks["hurried"] = (
                f"To save time, addresses from {min(scan.hurried)} did not get the silence that "
                "a few instruments need. "
                f"--gap {patience.gap_seconds * 1000:.0f}ms gives it to them."
            )
        if scan.garbled:
            self.remarks["garbled"] = (
                f"At {setting}, bytes came that were no frame: another line setting, two devices "
                "at one address, a second master, or no termination."
            )

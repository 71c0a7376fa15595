"""HistoryRead, straight from the store: raw samples and alarms, after OPC 10000-11.

A continuation point says where to go on, so the server keeps nothing for it and it never expires.
"""

import heapq
import logging
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from itertools import dropwhile, groupby, islice
from operator import attrgetter
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AddressSpace

from historian.history.downtime import downtime
from historian.model.errors import Failure
from historian.model.samples import Sample
from historian.model.times import EPOCH, MILLISECOND, to_ms
from historian.servers.opcua import limits
from historian.servers.opcua.alarms import AlarmEvent, Where, is_event_filter
from historian.servers.opcua.nodes import NAMESPACE, Ids, standard_id
from historian.servers.opcua.tree import SITE, Tree
from historian.servers.opcua.values import data_value, status_code, status_of
from historian.store import Reader

log = logging.getLogger(__name__)

_CODES = ua.StatusCodes
_CONTINUATION = struct.Struct("<qqq")
"""The next record's time and id, and how many records an open range has yet to give."""
_UNSPECIFIED = ua.get_win_epoch()
_TIMES_MS = range(to_ms(_UNSPECIFIED), 253_402_300_800_001)
_Breaks = Callable[[], list[int]]
"""Gives the times, in order, at which collecting broke off."""


class _Record(NamedTuple):
    time_ms: int
    id: int
    content: Any


@dataclass(frozen=True)
class _Walk:
    """From `first_ms` up to but not including `stop_ms`, in either direction."""

    first_ms: int
    stop_ms: int | None
    backward: bool

    @classmethod
    def between(cls, start: datetime, end: datetime, count: int) -> "_Walk":
        given = [each for each in (start, end) if each > _UNSPECIFIED]
        if len(given) + bool(count) < 2:
            raise ServiceError(_CODES.BadHistoryOperationInvalid)
        backward = start <= _UNSPECIFIED or _UNSPECIFIED < end < start
        times_ms = list(map(_floor_ms if backward else to_ms, given))
        if start == end:
            times_ms[1] = _floor_ms(end) + 1
        return cls(times_ms[0], times_ms[1] if len(given) == 2 else None, backward)

    def range(self) -> tuple[int | None, int | None]:
        """As the store takes it."""
        if not self.backward:
            return self.first_ms, self.stop_ms
        return None if self.stop_ms is None else self.stop_ms + 1, self.first_ms + 1

    def passes(self, time_ms: int) -> bool:
        low, high = self.range()
        return (low is None or low <= time_ms) and (high is None or time_ms < high)


class History:
    """Its methods block, and may be called from any thread."""

    def __init__(self, reader: Reader, tree: Tree, space: AddressSpace) -> None:
        self._reader, self._tree, self._space = reader, tree, space

    def read(self, asked: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        nodes = asked.NodesToRead or []
        if not 0 < len(nodes) <= limits.HISTORY_NODES:
            raise ServiceError(_CODES.BadTooManyOperations if nodes else _CODES.BadNothingToDo)
        if asked.ReleaseContinuationPoints:
            return [ua.HistoryReadResult() for _ in nodes]
        page = limits.HISTORY_PAGE // len(nodes)
        # A crash is dated by its last sample, which the break must follow.
        breaks = cache(lambda: [gap.start_ms + 1 for gap in downtime(self._reader)])
        return [self._result(node, asked.HistoryReadDetails, page, breaks) for node in nodes]

    def _result(
        self, node: ua.HistoryReadValueId, details: Any, page: int, breaks: _Breaks
    ) -> ua.HistoryReadResult:
        try:
            return self._page(node, details, page, breaks)
        except ServiceError as error:
            return ua.HistoryReadResult(status_code(error.code))
        except Failure as failure:
            log.warning("%s", failure)
            return ua.HistoryReadResult(status_code(_CODES.BadDataUnavailable))

    def _page(
        self, node: ua.HistoryReadValueId, details: Any, page: int, breaks: _Breaks
    ) -> ua.HistoryReadResult:
        raw = isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified
        if not (raw or isinstance(details, ua.ReadEventDetails)):
            raise ServiceError(_CODES.BadHistoryOperationUnsupported)
        count, first_id = details.NumValuesPerNode, 0
        walk = _Walk.between(details.StartTime, details.EndTime, count)
        if node.ContinuationPoint:
            first_ms, first_id, count = _resume(node.ContinuationPoint)
            walk = replace(walk, first_ms=first_ms)
        if raw:
            resumed = bool(node.ContinuationPoint)
            records = self._samples(node.NodeId, walk, details.ReturnBounds, resumed, breaks)
        else:
            records = self._alarms(node.NodeId, walk, details.Filter, first_id)
        contents = [each.content for each in islice(records, min(count or page, page))]
        data = ua.HistoryData(contents) if raw else ua.HistoryEvent(contents)
        status = status_code(_CODES.Good if contents else _CODES.GoodNoData)
        # With both ends given, the count is the size of a page; with one, it is the total.
        left = count if walk.stop_ms is not None else count - len(contents)
        if (left or walk.stop_ms is not None) and (following := next(records, None)):
            token = _CONTINUATION.pack(following.time_ms, following.id, left)
            return ua.HistoryReadResult(status, token, data)
        return ua.HistoryReadResult(status, None, data)

    def _samples(
        self, node_id: ua.NodeId, walk: _Walk, bounds: bool, resumed: bool, breaks: _Breaks
    ) -> Iterator[_Record]:
        device, _, name = _own_name(node_id).partition(".")
        if not (point := self._tree.devices.get(device, {}).get(name)):
            raise self._no_history(node_id)

        def along(way: _Walk) -> Iterator[_Record]:
            found = self._reader.samples(device, [name], *way.range(), newest_first=way.backward)
            records = (_Record(each.time_ms, 0, _value(each, point.info.unit)) for each in found)
            return _with_breaks(records, breaks(), way)

        def bound(time_ms: int, backward: bool) -> _Record:
            missing = _Record(time_ms, 0, data_value(None, _CODES.BadBoundNotFound, time_ms))
            return next(along(_Walk(time_ms, None, backward)), missing)

        if bounds and not resumed:
            before = bound(walk.first_ms, not walk.backward)
            if before.time_ms != walk.first_ms or _is_missing(before):
                yield before
        yield from along(walk)
        if bounds and walk.stop_ms is not None:
            yield bound(walk.stop_ms, walk.backward)._replace(time_ms=walk.stop_ms)

    def _alarms(
        self, node_id: ua.NodeId, walk: _Walk, wanted: ua.EventFilter, first_id: int
    ) -> Iterator[_Record]:
        device = None if node_id in (SITE, standard_id(Ids.Server)) else _own_name(node_id)
        if device is not None and device not in self._tree.devices:
            raise self._no_history(node_id)
        if not is_event_filter(wanted):
            raise ServiceError(_CODES.BadEventFilterInvalid)
        where = Where(self._space, wanted)
        events = self._reader.events(device, "alarm", *walk.range(), newest_first=walk.backward)
        if first_id:
            events = dropwhile(lambda e: e.time_ms == walk.first_ms and e.id != first_id, events)
        for event in events:
            if where.eval(alarm := AlarmEvent(event)):
                fields = alarm.to_event_fields(wanted.SelectClauses)
                yield _Record(event.time_ms, event.id, ua.HistoryEventFieldList(fields))

    def _no_history(self, node_id: ua.NodeId) -> ServiceError:
        known = node_id in self._space
        return ServiceError(
            _CODES.BadHistoryOperationUnsupported if known else _CODES.BadNodeIdUnknown
        )


def _with_breaks(
    samples: Iterator[_Record], breaks_ms: list[int], walk: _Walk
) -> Iterator[_Record]:
    """A Bad entry at each break keeps a client from drawing its line across the hole."""
    breaks = (
        _Record(time_ms, 0, data_value(None, _CODES.BadDataLost, time_ms))
        for time_ms in (reversed(breaks_ms) if walk.backward else breaks_ms)
        if walk.passes(time_ms)
    )
    time_of = attrgetter("time_ms")
    merged = heapq.merge(samples, breaks, key=time_of, reverse=walk.backward)
    # A continuation point is a time, so no two records may share one.
    return (next(together) for _, together in groupby(merged, time_of))


def _floor_ms(moment: datetime) -> int:
    return (moment - EPOCH) // MILLISECOND


def _resume(token: bytes) -> tuple[int, int, int]:
    if len(token) == _CONTINUATION.size:
        time_ms, record_id, count = _CONTINUATION.unpack(token)
        if time_ms in _TIMES_MS and count >= 0:
            return time_ms, record_id, count
    raise ServiceError(_CODES.BadContinuationPointInvalid)


def _own_name(node_id: ua.NodeId) -> str:
    name = node_id.Identifier
    return name if node_id.NamespaceIndex == NAMESPACE and isinstance(name, str) else ""


def _is_missing(record: _Record) -> bool:
    return bool(record.content.StatusCode.value == _CODES.BadBoundNotFound)


def _value(sample: Sample, unit: str) -> ua.DataValue:
    """A node has one unit, so a value that was stored in another cannot be shown under it."""
    if sample.value is not None and sample.unit != unit:
        return data_value(None, _CODES.BadConfigurationError, sample.time_ms)
    return data_value(sample.value, status_of(sample.quality, sample.reason), sample.time_ms)

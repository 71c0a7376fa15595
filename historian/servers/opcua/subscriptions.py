"""Manages one session's subscriptions. They are limited, and no other session can use them."""

import secrets
from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemData, MonitoredItemService
from asyncua.server.subscription_service import SubscriptionService
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # The decoded type, not ua's subclass.

from historian.servers.opcua import limits
from historian.servers.opcua.alarms import AlarmEvent, Where, is_event_filter
from historian.servers.opcua.values import status_code

_CODES = ua.StatusCodes


class Subscriptions(SubscriptionService):
    def __init__(self, server: InternalServer) -> None:
        super().__init__(server.aspace, server)
        self._sub_id_counter = secrets.randbelow(2**31)

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        session_id: ua.NodeId,
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        least_ms, most_ms = limits.PUBLISHING_MS
        # In this order of arguments, NaN becomes `least_ms`.
        interval_ms = min(most_ms, max(least_ms, params.RequestedPublishingInterval))
        keep_alive = self._clamp_keep_alive_count(max(1, params.RequestedMaxKeepAliveCount))
        params.RequestedPublishingInterval = interval_ms
        params.RequestedMaxKeepAliveCount = keep_alive
        params.RequestedLifetimeCount = max(params.RequestedLifetimeCount, 3 * keep_alive)
        result = await super().create_subscription(params, callback, session_id, request_callback)
        subscription = self.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = _Items(subscription, self.aspace)
        return result

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        asked = params.ItemsToCreate or []
        held = sum(len(s.monitored_item_srv._monitored_items) for s in self.subscriptions.values())
        params.ItemsToCreate = asked[: limits.ITEMS_PER_SESSION - held]
        results = await super().create_monitored_items(params)
        refusal = ua.MonitoredItemCreateResult(status_code(_CODES.BadTooManyMonitoredItems))
        return results + [refusal] * (len(asked) - len(results))

    async def announce(self, alarm: AlarmEvent, notifiers: list[ua.NodeId]) -> None:
        for subscription in self.subscriptions.values():
            items = subscription.monitored_item_srv
            for node_id in notifiers:
                for item_id in items._monitored_events.get(node_id, ()):
                    if items._monitored_items[item_id].mode == ua.MonitoringMode.Reporting:
                        await items._trigger_event(alarm, item_id)


class _Items(MonitoredItemService):
    """Replaces asyncua's test for a change, which would leave a subscriber with a wrong value.

    With a deadband, asyncua's test misses a change to Bad, and never reports a slow drift.
    """

    isub: InternalSubscription

    async def datachange_callback(
        self, handle: int, value: ua.DataValue, error: ua.StatusCode | None = None
    ) -> None:
        item_id = self._monitored_datachange[handle]
        item = self._monitored_items[item_id]
        if item.mode != ua.MonitoringMode.Reporting:
            item.mvalue.current_dvalue = None
        elif _must_report(item.mvalue.current_dvalue, value, item.filter):
            item.mvalue.current_dvalue = value
            notification = ua.MonitoredItemNotification(item.client_handle, value)
            await self.isub.enqueue_datachange_event(item_id, notification, item.queue_size)

    async def _set_monitoring_mode(self, mode: ua.MonitoringMode, mid: int) -> ua.StatusCode:
        if (item := self._monitored_items.get(mid)) and item.mode != mode:
            # asyncua sends the present value only to an item that was disabled.
            item.mode, item.mvalue.current_dvalue = ua.MonitoringMode.Disabled, None
        return await super()._set_monitoring_mode(mode, mid)

    def _make_monitored_item_common(
        self, params: ua.MonitoredItemCreateRequest
    ) -> tuple[ua.MonitoredItemCreateResult, MonitoredItemData]:
        result, item = super()._make_monitored_item_common(params)
        result.RevisedQueueSize = item.queue_size = _queue_size(item, params.RequestedParameters)
        return result, item

    def _create_events_monitored_item(
        self, params: ua.MonitoredItemCreateRequest
    ) -> ua.MonitoredItemCreateResult:
        wanted = params.RequestedParameters.Filter
        if not is_event_filter(wanted):
            return ua.MonitoredItemCreateResult(status_code(_CODES.BadEventFilterInvalid))
        result = super()._create_events_monitored_item(params)
        if item := self._monitored_items.get(result.MonitoredItemId):
            item.where_clause_evaluator = Where(self.aspace, wanted)
        return result

    def _modify_monitored_item(
        self, params: ua.MonitoredItemModifyRequest
    ) -> ua.MonitoredItemModifyResult:
        item, asked = self._monitored_items.get(params.MonitoredItemId), params.RequestedParameters
        if item is None:
            return ua.MonitoredItemModifyResult(status_code(_CODES.BadMonitoredItemIdInvalid))
        if item.where_clause_evaluator is None:
            item.filter = asked.Filter
        elif is_event_filter(asked.Filter):
            item.filter = asked.Filter
            item.where_clause_evaluator = Where(self.aspace, asked.Filter)
        item.client_handle, item.queue_size = asked.ClientHandle, _queue_size(item, asked)
        interval_ms = self.isub.data.RevisedPublishingInterval
        return ua.MonitoredItemModifyResult(ua.StatusCode(), interval_ms, item.queue_size)

    def _delete_monitored_items(self, mid: int) -> ua.StatusCode:
        """Delete an item. For a value's item, this avoids asyncua's search through all items."""
        item = self._monitored_items.get(mid)
        if item is None or item.callback_handle is None:
            return super()._delete_monitored_items(mid)
        self.aspace.delete_datachange_callback(item.callback_handle)
        del self._monitored_datachange[item.callback_handle], self._monitored_items[mid]
        return ua.StatusCode()


def _queue_size(item: MonitoredItemData, asked: ua.MonitoringParameters) -> int:
    if is_event_filter(item.filter):
        return limits.QUEUED_EVENTS
    return max(1, min(asked.QueueSize, limits.QUEUED_VALUES))


def _must_report(reported: Any, value: Any, wanted: object) -> bool:
    if reported is None or reported.StatusCode != value.StatusCode:
        return True
    old, new = reported.Value.Value, value.Value.Value
    if not isinstance(wanted, DataChangeFilter):
        return bool(old != new)
    if wanted.Trigger == ua.DataChangeTrigger.Status:
        return False
    if wanted.DeadbandType == ua.DeadbandType.Absolute and type(old) is type(new) is float:
        return bool(abs(new - old) > wanted.DeadbandValue)
    timed = wanted.Trigger == ua.DataChangeTrigger.StatusValueTimestamp
    return bool(old != new or (timed and reported.SourceTimestamp != value.SourceTimestamp))

"""The protobuf messages of Sparkplug B, with only the fields that an edge node of ours uses.

They are declared at run time, so there is no generated file. They are proto2, which also writes
a `seq` of 0.
"""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from historian.sdk import Sample

INT32, INT64, DOUBLE, BOOLEAN, STRING = 3, 4, 10, 11, 12
BAD, GOOD, STALE = 0, 192, 500
REBIRTH = "Node Control/Rebirth"

_FIELDS = {
    "Payload": "uint64 timestamp 1, Metric[] metrics 2, uint64 seq 3",
    "Metric": (
        "string name 1, uint64 timestamp 3, uint32 datatype 4, bool is_historical 5, "
        "bool is_null 7, PropertySet properties 9, uint64 long_value 11, double double_value 13, "
        "bool boolean_value 14, string string_value 15"
    ),
    "PropertySet": "string[] keys 1, PropertyValue[] values 2",
    "PropertyValue": (
        "uint32 type 1, uint32 int_value 3, double double_value 6, string string_value 8"
    ),
}


def _declare() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for message_name, fields in _FIELDS.items():
        message = file.message_type.add(name=message_name)
        for declared, name, number in map(str.split, fields.split(",")):
            field, kind = message.field.add(name=name, number=int(number)), declared.rstrip("[]")
            field.label = field.LABEL_OPTIONAL if kind == declared else field.LABEL_REPEATED
            if kind in _FIELDS:
                field.type, field.type_name = field.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _declare()


def add_value(payload: Any, name: str, time_ms: int, sample: Sample, *, was_good: bool) -> Any:
    """Add a metric, and return it. Its quality is left out if it was good and still is.

    Every value is a Double, as in the store, so none loses a digit. Sparkplug has no quality
    "uncertain". Such a value is bad and null, so that a host that disregards `Quality` cannot take
    it for good, and its number is in a property.
    """
    metric = payload.metrics.add()
    metric.name, metric.timestamp, metric.datatype = name, time_ms, DOUBLE
    if sample.quality == "good":
        metric.double_value = sample.value
        if not was_good:
            add_properties(metric, Quality=GOOD, reason="")
    else:
        metric.is_null = True
        add_properties(metric, Quality=STALE if sample.reason.startswith("stale") else BAD)
        add_properties(metric, reason=sample.reason)
        if sample.value is not None:
            add_properties(metric, uncertain_value=float(sample.value))
    return metric


def add_properties(metric: Any, **properties: float | str) -> None:
    for key, value in properties.items():
        metric.properties.keys.append(key)
        if isinstance(value, str):
            metric.properties.values.add(type=STRING, string_value=value)
        elif isinstance(value, float):
            metric.properties.values.add(type=DOUBLE, double_value=value)
        else:
            metric.properties.values.add(type=INT32, int_value=value)


def with_bd_seq(bd_seq: int, now_ms: int) -> Any:
    """Return a payload that has only the metric `bdSeq`. It is an NDEATH, or begins an NBIRTH."""
    payload = Payload()
    payload.metrics.add(name="bdSeq", timestamp=now_ms, datatype=INT64, long_value=bd_seq)
    return payload


def asks_for_rebirth(command: bytes) -> bool:
    try:
        metrics = Payload.FromString(command).metrics
    except DecodeError:
        return False
    return any(metric.name == REBIRTH and metric.boolean_value for metric in metrics)

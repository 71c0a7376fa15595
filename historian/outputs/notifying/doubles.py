"""Finds the events that only repeat what an alarm or another message says."""

from historian.config.model import Config
from historian.config.notifying import NotifyingOptions
from historian.model.events import Event


def is_told_otherwise(event: Event, name: str, options: NotifyingOptions, config: Config) -> bool:
    """Return whether the output `name` leaves an event out, so that one fault is one message."""
    if options.sends_each_event:
        return False
    if event.kind == "statement":
        statement = config.statements.get(event.subject)
        is_sent = statement is not None and bool(statement.send_to)
        return is_sent and event.severity == "info" and options.kinds is None
    if event.kind != "collector":
        return False
    if event.subject == f"output/{name}":
        return True  # A delayed message says by itself that the output has failed.
    if options.kinds is not None and "alarm" not in options.kinds:
        return False
    if event.subject.startswith("output/"):
        # A failure that lasts raises `blocked_` or `backlog_`. So does a rejected message.
        other = config.outputs.get(event.subject.removeprefix("output/"))
        notifies = other is not None and isinstance(other.options, NotifyingOptions)
        return event.new in ("failing", "sending") or (notifies and event.new == "rejected")
    # This event is stored only when the fault is over. `store_unwritable` was sent before.
    return event.subject == "store" and event.message.startswith("Nothing can be stored")

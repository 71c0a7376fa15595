"""Runs an operation in the command's own process, while no collector runs."""

from typing import Any

from historian import host
from historian.config.model import Config
from historian.control.operations import OPERATIONS


def perform_locally(config: Config, name: str, arguments: dict[str, Any]) -> Any:
    return OPERATIONS[name].locally(config, host.user_name(), arguments)

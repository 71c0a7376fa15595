"""The main program of the process that writes statements. It ends when the collector ends.

It is sent the text and the folder of the configuration, and then one `Task` after another.
"""

import signal
from contextlib import suppress
from multiprocessing.connection import Connection

from historian import host


def _serve(link: Connection) -> None:
    # These imports take time, so they follow the change of priority.
    from historian.collector.statements.steps import next_step
    from historian.config.load import parse_config
    from historian.model.errors import Failure
    from historian.store import Reader

    source, config = link.recv(), None
    while task := link.recv():
        try:
            config = config or parse_config(*source, storage_only=True)
            with Reader(config.storage.path) as reader:
                link.send(next_step(reader, config, task))
        except Failure as failure:
            link.send(Failure(str(failure)))


def main() -> None:
    # A service manager sends this signal to every process. The collector then ends this one.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    host.give_way()
    (descriptor,) = host.join_parent()
    with suppress(EOFError, ConnectionError):
        _serve(Connection(descriptor))


if __name__ == "__main__":
    main()

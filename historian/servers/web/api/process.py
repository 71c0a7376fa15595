"""The process that reads the history for the API. `readers.py` starts it and sends it questions."""

import gc
import pickle
from collections.abc import Callable
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, BinaryIO, cast

from historian import host

if TYPE_CHECKING:
    from historian.sdk.plant import History
    from historian.servers.web.api.readers import Call, Question

PART_BYTES = 250_000
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class _Parts:
    """A stream that sends whole writes, and keeps the last ones until `send` is called.

    So a short answer can still become an error, and a workbook that fails lacks its end.
    """

    def __init__(self, link: Connection) -> None:
        self._link, self._kept = link, bytearray()

    def write(self, data: bytes) -> int:
        if data and len(self._kept) >= PART_BYTES:
            self.send()
        self._kept += data
        return len(data)

    def flush(self) -> None:
        """Do nothing. A workbook is also flushed after a failure."""

    def send(self) -> None:
        self._link.send(bytes(self._kept))
        self._kept.clear()


def _answer(
    question: "Question | Call", open_history: Callable[[], "History"], link: Connection
) -> None:
    from historian.files.export import write_rows
    from historian.model.errors import Failure

    parts = _Parts(link)
    try:
        with ExitStack() as stack:
            if callable(question):
                parts.write(pickle.dumps(question(stack.enter_context(open_history()))))
            else:
                rows = question.rows
                if callable(rows):
                    rows = rows(stack.enter_context(open_history()))
                write_rows(rows, question.format, cast(BinaryIO, parts), question.zone)
    except Failure as failure:
        link.send(failure)
    else:
        parts.send()
        link.send(None)


def main() -> None:
    host.give_way()  # This comes before the imports, which need much processor time.
    (descriptor,) = host.join_parent()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with Connection(descriptor) as link, suppress(EOFError, ConnectionError):
        from historian.model.errors import Failure

        open_history = link.recv()
        with suppress(Failure), open_history():
            pass  # The first opening is slow, so do it early. A question reports its failure.
        while True:
            _answer(link.recv(), open_history, link)


if __name__ == "__main__":
    main()

"""A TCP relay on loopback, whose connections a test can silence and cut."""

import selectors
import socket
import threading


class Relay:
    def __init__(self, target_port):
        self.swallows = False
        """While it is true, what arrives is discarded, as on a link that has died unnoticed."""
        self.swallowed = b""
        self._target = "127.0.0.1", target_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._cutting, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()

    def cut(self):
        """Close every connection. New ones work."""
        self._cutting.set()

    def _run(self):
        with self._listener, selectors.DefaultSelector() as self._selector:
            self._selector.register(self._listener, selectors.EVENT_READ)
            while not self._stopping.is_set():
                try:
                    for key, _ in self._selector.select(0.01):
                        self._pass_on(key.fileobj, key.data)
                except OSError:
                    self._cutting.set()
                if self._cutting.is_set():
                    self._close_connections()
            self._close_connections()

    def _pass_on(self, source, target):
        if source is self._listener:
            client, server = source.accept()[0], socket.socket()
            self._selector.register(client, selectors.EVENT_READ, server)
            self._selector.register(server, selectors.EVENT_READ, client)
            server.connect(self._target)
        elif not (data := source.recv(65536)):
            raise ConnectionError
        elif self.swallows:
            self.swallowed += data
        else:
            target.sendall(data)

    def _close_connections(self):
        for key in list(self._selector.get_map().values()):
            if key.data:
                self._selector.unregister(key.fileobj)
                key.fileobj.close()
        self.swallows = False
        self._cutting.clear()

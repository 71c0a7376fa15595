"""Only sends requests and receives replies on a socket, which is the least work for a collector.

Argument: PORT.
"""

import socket
import sys

REQUEST = bytes.fromhex("0001 0000 0006 01 03 0000 003C")


def main(port):
    connection = socket.create_connection(("127.0.0.1", port))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    while True:
        connection.send(REQUEST)
        connection.recv(4096)


if __name__ == "__main__":
    main(int(sys.argv[1]))

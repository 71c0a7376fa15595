"""PORT: requests and replies on a socket and nothing else, which no collector can do without."""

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

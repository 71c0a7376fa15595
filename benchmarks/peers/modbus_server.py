"""pymodbus's server with constant registers, in a process that does nothing else.

Arguments: PORT and the number of registers.
"""

import sys

from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


def main(port, registers):
    data = SimData(0, values=list(range(registers)), datatype=DataType.REGISTERS)
    StartTcpServer(SimDevice(1, simdata=[data]), address=("127.0.0.1", port))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

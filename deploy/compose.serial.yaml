# Gives the collector access to the host's serial ports. Add this file after compose.plant.yaml.
#
# A port under `devices:` would have to exist when the container starts, and would be lost when it
# is unplugged and plugged in again. So the host's /dev is mounted instead. The container then
# always has the same ports and links as the host.

services:
  historian:
    volumes:
      - /dev:/dev
    # The ports that may be opened, by major number. To find it, run: ls -lL /dev/serial/by-id/
    device_cgroup_rules:
      - "c 4:* rw" # ttyS
      - "c 166:* rw" # ttyACM
      - "c 188:* rw" # ttyUSB
      - "c 204:* rw" # ttyAMA
    # The number of the group that owns the ports on the host. On Debian, dialout is 20.
    group_add: ["${SERIAL_GROUP:-20}"]

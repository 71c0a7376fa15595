# The host's serial ports for your own plant, after compose.plant.yaml.
#
# A port under `devices:` would have to exist when the container starts, and would be lost when it
# is replugged. With the host's /dev, ports come and go as they do there, with their links.

services:
  historian:
    volumes:
      - /dev:/dev
    # Which of them may be opened, by major number: ls -lL /dev/serial/by-id/
    device_cgroup_rules:
      - "c 4:* rw" # ttyS
      - "c 166:* rw" # ttyACM
      - "c 188:* rw" # ttyUSB
      - "c 204:* rw" # ttyAMA
    # The number of the group that owns the ports on the host. On Debian, dialout is 20.
    group_add: ["${SERIAL_GROUP:-20}"]

# Runs your own plant instead of the demo. Its configuration is plant/historian.toml.
#   docker compose -f compose.yaml -f compose.plant.yaml up -d --build
# For serial lines, add compose.serial.yaml.

x-plant: &plant
  environment:
    HISTORIAN_CONFIG: /etc/historian/plant/historian.toml
  # This file sets any other variable that the configuration reads as ${NAME}.
  env_file:
    - path: plant/secrets.env
      required: false
  volumes:
    - store:/var/lib/historian
    # Mount the folder, not the file. Otherwise `reload` would not see what an editor has saved.
    - type: bind
      source: ./plant
      target: /etc/historian/plant
      read_only: true

services:
  historian:
    <<: *plant
    command: [run]
    # This is the port of the live page. [web] must listen on 0.0.0.0:8470.
    ports: ["127.0.0.1:8470:8470"]

  dashboards:
    <<: *plant
    depends_on:
      historian:
        condition: service_started # An offline device must not keep Grafana from starting.

volumes:
  store:

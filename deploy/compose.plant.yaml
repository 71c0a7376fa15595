# Your own plant in place of the demo, from plant/historian.toml beside this file:
#   docker compose -f compose.yaml -f compose.plant.yaml up -d --build
# For serial lines, add compose.serial.yaml.

x-plant: &plant
  environment:
    HISTORIAN_CONFIG: /etc/historian/plant/historian.toml
  # Whatever else the configuration reads as ${NAME}.
  env_file:
    - path: plant/secrets.env
      required: false
  volumes:
    - store:/var/lib/historian
    # The folder and not the file, so that `reload` sees what an editor has saved.
    - type: bind
      source: ./plant
      target: /etc/historian/plant
      read_only: true

services:
  historian:
    <<: *plant
    command: [run]
    # The live page, if [web] listens on 0.0.0.0:8470.
    ports: ["127.0.0.1:8470:8470"]

  dashboards:
    <<: *plant
    depends_on:
      historian:
        condition: service_started # An offline device must not keep Grafana from starting.

volumes:
  store:

# Runs the demo plant with InfluxDB and Grafana. To run your own plant, add compose.plant.yaml.
# The secrets come from a file .env beside this one; see docs/deployment.md.

name: historian

x-product: &product
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    HISTORIAN_CONFIG: /var/lib/historian/demo/historian.toml
    INFLUX_ORG: plant
    INFLUX_TOKEN: ${INFLUX_TOKEN:?set it in deploy/.env}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-long-running: &long-running
  restart: unless-stopped
  logging:
    driver: local # This driver rotates the log files.

services:
  # The collector starts without waiting for InfluxDB. Samples stay on disk until they are sent.
  historian:
    <<: [*product, *long-running]
    command: [demo, --dir, /var/lib/historian/demo, --influx, "http://influxdb:8086"]
    stop_grace_period: 30s
    volumes:
      - demo:/var/lib/historian

  # This service runs once on each `up`, and writes Grafana's provisioning files.
  dashboards:
    <<: *product
    command: [dashboards, /var/lib/provisioning, --influx, "http://influxdb:8086"]
    network_mode: none
    healthcheck:
      disable: true
    depends_on:
      historian:
        condition: service_healthy
    volumes:
      - demo:/var/lib/historian
      - provisioning:/var/lib/provisioning

  influxdb:
    <<: *long-running
    image: influxdb:2.7.12
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: plant
      DOCKER_INFLUXDB_INIT_BUCKET: historian
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?set it in deploy/.env}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUX_TOKEN:?set it in deploy/.env}
      INFLUXD_REPORTING_DISABLED: "true"
    ports: ["127.0.0.1:8086:8086"]
    healthcheck:
      test: [CMD, influx, ping]
      interval: 10s
      start_period: 1m
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2

  grafana:
    <<: *long-running
    image: grafana/grafana:12.4.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?set it in deploy/.env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      INFLUX_TOKEN: ${GRAFANA_INFLUX_TOKEN:-${INFLUX_TOKEN}}
    ports: ["127.0.0.1:3000:3000"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 2m
    depends_on:
      dashboards:
        condition: service_completed_successfully
      influxdb:
        condition: service_healthy
    volumes:
      - grafana:/var/lib/grafana
      - provisioning:/etc/grafana/provisioning:ro

volumes:
  demo:
  grafana:
  influxdb:
  influxdb-config:
  provisioning:

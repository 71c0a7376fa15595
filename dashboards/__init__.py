"""Grafana dashboards and provisioning for a configuration; `files.write` is the way in."""

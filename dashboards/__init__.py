"""Generates Grafana's dashboards and provisioning files. Start at `files.render`."""

"""Grafana dashboards and provisioning, built from the adapters' declarations."""

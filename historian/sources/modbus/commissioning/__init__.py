"""Helps to configure an unknown instrument: scans for it, probes it, and imports register lists."""

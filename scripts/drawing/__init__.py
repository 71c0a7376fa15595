"""Draws dashboards with Grafana's own libraries. See docs/drawing-dashboards.md."""

"""Field Historian. The public Python API is `historian.sdk` and `historian.testing`."""

__version__ = "0.1.0"

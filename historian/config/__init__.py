"""The configuration file: read, checked, and resolved into `model.Config`."""

"""Reads and checks the configuration file. `load.load_config` returns it as a `model.Config`."""

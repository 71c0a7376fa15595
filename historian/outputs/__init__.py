"""The built-in outputs, and the forwarder that feeds any output from the store."""

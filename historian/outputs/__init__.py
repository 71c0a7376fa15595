"""The built-in outputs, and the forwarder that sends stored records to any output."""

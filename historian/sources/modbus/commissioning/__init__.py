"""From an unknown instrument to a configuration: finding, understanding and importing."""

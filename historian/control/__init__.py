"""Commands that need the port or the store's writer, whether or not a collector holds them."""

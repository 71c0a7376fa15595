"""The built-in instrument adapters. Each is a plugin like any other."""

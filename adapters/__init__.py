"""The built-in instrument adapters. They use only the SDK, as any other plugin does."""

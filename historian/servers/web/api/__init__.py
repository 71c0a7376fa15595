"""The HTTP API under /api/v1. Its addresses, arguments and keys are public: see docs/api.md."""

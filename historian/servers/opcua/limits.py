"""The limits for one client and for all clients together."""

CONNECTIONS = 50
SESSIONS = 20
SESSION_TIMEOUT_SECONDS = 120
LOGIN_SECONDS = 30
"""How long a connection may be without a session."""
REQUEST_BYTES = 4 * 2**20
UNREAD_BYTES = 16 * 2**20
"""A client that leaves more than this unread is disconnected."""

SUBSCRIPTIONS_PER_SESSION = 50
ITEMS_PER_SESSION = 20_000
QUEUED_VALUES = 100
QUEUED_EVENTS = 1000
EVENT_FIELDS = 500
UNACKNOWLEDGED_MESSAGES = 10
PUBLISHING_MS = 100.0, 3_600_000.0

NODES_PER_REQUEST = 10_000
REFERENCES_PER_BROWSE = 50_000
HISTORY_NODES = 100
HISTORY_PAGE = 10_000
"""The most values or events in one response, for all its nodes together."""

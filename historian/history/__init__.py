"""Reads the store to answer queries: samples, aggregates, gaps, alarms and reports.

Nothing in this package writes. Servers and commands use it through `stored.StoredHistory`.
"""

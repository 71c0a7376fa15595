"""Scripts that a user would write without the historian, for comparison.

Each script runs in its own process until it is killed.
"""

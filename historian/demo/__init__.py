"""A simulated plant, collected by the real collector."""

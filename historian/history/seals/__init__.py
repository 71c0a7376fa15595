"""Calculates what a seal covers, and compares the store with its seals."""

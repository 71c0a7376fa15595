"""Adds earlier history to the store (import) and corrects stored totals (recalculation)."""

"""Adds to the past or corrects it: imports and recalculations."""

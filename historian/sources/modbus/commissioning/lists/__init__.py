"""Turns the register lists of manufacturers and of other programs into profiles."""

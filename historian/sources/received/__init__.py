"""Runs every `Source`, and checks what it supplies. No mistake in one affects another device."""

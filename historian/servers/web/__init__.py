"""The live page, `/health` and `/metrics`. Everything here only reads."""

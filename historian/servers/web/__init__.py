"""The web server: the live page, `/health` and `/metrics`. It only reads."""

"""The web server: the live page, the API, `/health` and `/metrics`. It reaches no instrument."""

"""Servers that show the plant on the network. They read only through `Plant`."""

"""Other people's register lists, turned into profiles."""

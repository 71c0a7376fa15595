"""File formats: reads the files that users bring, and writes the files that they take away."""

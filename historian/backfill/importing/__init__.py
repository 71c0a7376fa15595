"""Earlier history from a CSV file: `table` reads it, `plan` works it out, `staged` stores it."""

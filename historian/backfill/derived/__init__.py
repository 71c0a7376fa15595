"""Works out calculated points from stored data: their ledgers, and their samples of the past."""

"""From frames and arrays to the store of rows, and what time the rows have."""

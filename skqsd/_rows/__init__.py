"""Reading frames and arrays into `Rows`, with their dates and their history."""

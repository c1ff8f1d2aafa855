"""Laws of rows: of the next row each, of paths ahead, and of several series."""

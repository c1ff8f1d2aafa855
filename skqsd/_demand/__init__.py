"""What `AutoStructural` reads off a series before it fits: its kind, patterns and holidays."""

"""`Panel`: what it fits to each series, how, and what it then holds."""

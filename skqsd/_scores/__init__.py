"""Models that move any parameter of any density: by its score, or by a user's step."""

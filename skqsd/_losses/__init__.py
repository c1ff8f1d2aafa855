"""Per-row losses: the robust ones that drive a filter, and the quasi-likelihoods."""

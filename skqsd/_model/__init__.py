"""A recursion joined to a density: fitted, filtered, simulated and forecast, on plain arrays."""

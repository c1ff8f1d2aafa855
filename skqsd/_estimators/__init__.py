"""The estimator protocol: frames, time, fitted state, and the thin public classes."""

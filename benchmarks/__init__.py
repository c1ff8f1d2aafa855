"""Measurements of speed, robustness and inference. Run one as `python -m benchmarks.<name>`."""

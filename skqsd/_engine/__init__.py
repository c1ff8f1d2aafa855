"""The tracer, the compiler, the kernel and the optimiser. Nothing here knows a model by name."""

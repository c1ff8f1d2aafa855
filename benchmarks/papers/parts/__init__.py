"""The studies that the scripts are made of. They use the public API alone."""

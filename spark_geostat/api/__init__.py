"""The public functions and their results: options are checked here, and an engine is chosen."""

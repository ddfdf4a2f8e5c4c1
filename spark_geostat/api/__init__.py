"""The public functions: signatures and docstrings. Each hands its options to the runner."""

"""Times: reading them, showing them, and the steps of a series."""

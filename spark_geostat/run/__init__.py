"""The runner: it takes a command's samples, targets and options to a result."""

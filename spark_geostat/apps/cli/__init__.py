"""The command line: options in, one step run, a summary out."""

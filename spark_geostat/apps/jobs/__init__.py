"""Steps from files to files: job files, groups, run records and plans."""

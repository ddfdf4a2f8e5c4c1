"""The programs: the command line, its jobs, and the workbench."""

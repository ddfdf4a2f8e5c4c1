"""The options of every command, stated once for the command line, job files and the library."""

"""The public functions.

Each turns its keywords into options, and hands these to a `run_` function, as its command does.
"""

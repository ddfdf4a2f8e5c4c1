"""Compiled inner loops. They are serial, release the GIL and allocate nothing."""

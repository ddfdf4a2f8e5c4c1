"""The tiled path, which simulates a grid that is too large for one machine."""

"""The methods on samples that are too many to broadcast."""

"""Totals over regions: exact from kriging, and summed from realizations."""

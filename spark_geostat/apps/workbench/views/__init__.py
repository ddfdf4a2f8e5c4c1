"""What each view draws from a study: its controls, notes and figures."""

"""Cross-validation: folds, predictions of held-out samples, and their scores."""

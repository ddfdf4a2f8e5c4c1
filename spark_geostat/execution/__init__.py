"""Taking an estimator to its targets: in memory, in groups, partitioned, or fold by fold."""

"""Where tasks run: on local threads or on Spark."""

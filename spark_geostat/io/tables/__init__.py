"""Tables in binary formats, and tables that Spark reads."""

"""What the public functions return: tables, pictures and the report."""

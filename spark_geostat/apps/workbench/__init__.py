"""The page of `spark-geostat explore`. It calls the public functions alone."""

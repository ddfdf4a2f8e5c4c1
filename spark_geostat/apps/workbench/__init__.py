"""The web page of `spark-geostat explore`. It calls only the package's public functions."""

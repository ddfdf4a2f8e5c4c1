"""The import path of the command's entry points, which scripts for spark-submit rely on."""

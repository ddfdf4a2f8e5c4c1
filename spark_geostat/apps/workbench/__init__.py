"""The web page of `spark-geostat explore`.

The server holds each browser tab's `Study`. The browser sends edits, and shows the parts of the
page that the server derives from the study. What is computed is a job, as on the command line.
"""

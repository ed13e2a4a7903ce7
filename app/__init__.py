"""The HTTP service and the command line. The mathematics is all in `pricing`."""

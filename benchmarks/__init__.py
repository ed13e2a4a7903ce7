"""Speed beside QuantLib: `make bench`."""

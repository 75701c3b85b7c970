"""One module for each part that `make bench` can run."""

"""Kriging: the response as a trend plus a Gaussian process."""

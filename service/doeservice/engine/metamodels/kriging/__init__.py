"""Ordinary Kriging: a Gaussian process with a constant mean, fitted by likelihood."""

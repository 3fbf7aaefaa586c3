"""Kriging beside its peers: accuracy, coverage and time."""

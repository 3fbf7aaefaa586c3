"""Analyses of simulation output and of fitted metamodels."""

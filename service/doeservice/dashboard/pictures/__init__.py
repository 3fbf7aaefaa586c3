"""The pictures of an experiment, a module for each family of methods."""

"""The pictures of an experiment, with a module for each family of methods.

`dashboard.findings` chooses among them. `scenarios` has the pictures that suit any method.
"""

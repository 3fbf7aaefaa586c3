"""Runs, scenarios and predictions as CSV and xlsx tables, in both directions.

The entry points are `downloads` for writing tables, `recording` for storing uploaded results and
observations, and `points` for tables that are sent to a metamodel.
"""

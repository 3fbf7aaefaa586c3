"""Runs, scenarios and predictions as CSV and xlsx tables, in both directions."""

"""Fitting metamodels, and what is asked of them: predictions, validation and decisions."""

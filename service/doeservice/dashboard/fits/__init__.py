"""The page of a metamodel."""

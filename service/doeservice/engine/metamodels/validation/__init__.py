"""Whether a metamodel can be trusted: cross-validation, tests on new data, and the verdict."""

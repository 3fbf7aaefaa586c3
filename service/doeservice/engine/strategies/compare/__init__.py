"""The entry point is `method.Compare`."""

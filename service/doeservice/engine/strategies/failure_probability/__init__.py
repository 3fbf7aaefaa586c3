"""The entry point is `method.FailureProbability`."""

"""The use cases. They own the transactions, and join the store to the engine."""

"""The HTTP layer: thin routers over the use cases, with errors, access and limits."""

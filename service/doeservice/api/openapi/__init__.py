"""The OpenAPI document, in a shape from which generators make usable clients.

The entry point is `document.build`.
"""

"""TypedDicts for what the client sends (`requests`) and gets back (`answers`).

`make openapi` generates both modules from the OpenAPI document. They serve editors and type
checkers: the client does not import them at run time, and its answers are plain dicts.
"""

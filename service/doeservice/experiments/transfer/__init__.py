"""Move a whole experiment from one instance to another, as one JSON document.

The entry points are `exporting.export` and `importing.import_archive`. `archive` has the format.
"""

"""Read and write users' tables and study files. The client imports this, so it uses no numpy.

The entry points are `tables.read_table` for CSV, text and xlsx files, `studies.read_study` for
JSON, YAML and TOML, `inference.infer_study`, and `writing.Table`. They raise `errors.FileError`.
"""

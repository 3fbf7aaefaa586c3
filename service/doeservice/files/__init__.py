"""Read and write users' tables and study files. The client imports this, so it uses no numpy.

The entry points are `tables.read_table` for the rows of a CSV, text or xlsx file, `runs.read_runs`
for one row per run, `inference.preview_columns` and `inference.infer_study` for what its columns
are, `studies.read_study` for JSON, YAML and TOML, and `writing.Table`. They raise
`errors.FileError`.
"""

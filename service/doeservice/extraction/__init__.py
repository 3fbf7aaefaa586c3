"""Find an output in a simulator's files, by regular expression, JSONPath, XPath or column.

The entry points are `extractor.Extractor`, which says where an output is, `pool.ExtractionPool`,
which reads it within limits of size and time, and `suggestions.suggest`, which proposes extractors.
"""

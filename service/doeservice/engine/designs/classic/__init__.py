"""Classic designs with a fixed pattern, other than regular fractions and central composites.

Each module defines one method and is named after it.
"""

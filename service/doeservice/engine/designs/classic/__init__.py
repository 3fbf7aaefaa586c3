"""Classic designs with a fixed pattern, other than regular fractions and central composites."""

"""Regular two-level fractions, and the designs that are built on them."""

"""What a design can estimate and which effects it confounds, measured from its matrix.

`confounding.confounding_of` gives the resolution and aliases of a two-level design, and
`estimability.estimable_terms` the polynomials that any design can fit. `regular.Fraction`
represents a regular fractional factorial.
"""

"""Response surface methodology: local polynomials that lead to an optimum."""

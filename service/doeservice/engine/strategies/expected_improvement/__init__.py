"""Global optimization by expected improvement on a Kriging model."""

"""What a design can estimate and what it confounds, measured from its matrix."""

"""Validation: whether a metamodel of any kind can be trusted.

Entry points:

- `cross_validation`: `diagnose` turns leave-one-out predictions into diagnostics.
- `holdout`: `validate_on_holdout` tests a metamodel on scenarios that it has not seen.
- `extrapolation`: `DataExtent` tells which predictions lie outside the data.

`diagnostics` defines the fields that users read. `residuals` measures the errors and the noise,
`region` finds what the design cannot show, `accuracy` estimates the error over the region, and
`verdict` decides from those whether the model is adequate.
"""

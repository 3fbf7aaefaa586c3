"""Random points that follow the factors' distributions and keep to the constraints."""

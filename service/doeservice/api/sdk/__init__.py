"""Reword the OpenAPI document so that generated clients read well. The wire format is untouched."""

"""What every part of the engine uses: errors, field types, limits, scaling and random streams."""

"""The entry point is `method.Calibration`."""

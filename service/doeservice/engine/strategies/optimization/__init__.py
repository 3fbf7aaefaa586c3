"""What the searches for an optimum share: objective, side conditions and confirmation."""

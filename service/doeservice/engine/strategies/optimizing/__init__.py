"""What the methods share that look for the best scenario."""

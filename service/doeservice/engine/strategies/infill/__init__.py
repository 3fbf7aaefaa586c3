"""What the methods share that add scenarios where a Kriging model points, after a pilot."""

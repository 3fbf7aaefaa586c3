"""Customized sequential designs: simulate next where a Kriging model is least sure."""

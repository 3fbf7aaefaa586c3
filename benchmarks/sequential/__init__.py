"""The accuracy and speed of sequential Kriging, against hypercubes and Van Beers (2005)."""

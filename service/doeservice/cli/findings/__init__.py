"""The tables in which the command line shows what a method has found."""

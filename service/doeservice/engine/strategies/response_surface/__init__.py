"""Response surface methodology (Box and Wilson 1951; Kleijnen 1997, §5).

The entry point is `method.ResponseSurface`. `search` goes from stage to stage: it lays out
`designs` in a `local_area`, fits `polynomials`, and follows the `paths` of steepest ascent and of
ridge analysis that they indicate.
"""

"""One-shot designs: all their scenarios are known before the first run."""

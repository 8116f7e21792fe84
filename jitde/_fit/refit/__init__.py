"""What builds on the fits of single curves: shared parameters, open bounds, bands and intervals."""

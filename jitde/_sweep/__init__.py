"""Sweeps: many independent runs in one call."""

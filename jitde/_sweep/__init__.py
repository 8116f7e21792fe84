"""Many independent runs in one call. Imports `_store` and all below that."""

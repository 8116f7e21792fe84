"""Files on disk: the container, identity, each format and its migrations. Imports `_engine` and all below that."""

"""The operators of differential evolution. Of the kernels, it imports only `core`."""

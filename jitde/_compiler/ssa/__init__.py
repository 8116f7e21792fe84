"""One LLVM function as Python objects: reading its text, its control flow, and making machine code of it."""

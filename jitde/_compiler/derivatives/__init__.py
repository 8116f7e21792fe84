"""Forward differentiation of vectors: dual numbers, and the rule of each function."""

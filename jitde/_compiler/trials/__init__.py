"""Faster forms of a user's function, made from the LLVM code that Numba made of it.

One form takes a trial at a time, and keeps its temporary arrays in an arena. The other takes eight, in SIMD lanes. The
two give the same bits. Both are made only of a function that does nothing but compute its result, so where they cannot
go on, as before an exception, they just give up, and the function is run as written.
"""

"""A user's function compiled anew for SIMD lanes, as its twin."""

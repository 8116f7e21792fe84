"""Counter-based random numbers.

A word depends on a key and an index alone. The key comes from the seed and the generation, the index from the purpose
and the member, so neither threads nor pauses change a draw. Every function takes scalars or lanes.
"""

import math

from ..._runtime.stages import inlined
from ..._vectors.lanes import Lanes, counting, from_bits, sqrt, to_bits
from ..._vectors.splitmix import word, words

# Each purpose has its own range of indices.
(
    GENERATION,
    DONORS,
    MORE_DONORS,
    LAST_DONOR,
    BASE,
    TARGETS,
    CROSSOVER,
    CUT,
    SLOT,
    DRAW_F,
    DRAW_CR,
    REPAIR,
    ARCHIVE,
    SAMPLE,
    OWN_MUTATION,
    OWN_CROSSOVER,
    RESTART,
    ROTATE,
) = (purpose << 56 for purpose in range(18))
RETRY = 1 << 32  # added to an index for each redraw

Donors = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]

_ONE = 0x3FF0000000000000
_TWO_TO_THE_52 = 0x4330000000000000
_ROOT_HALF = 0x3FE6A09E667F3BCD
_LOG_TWO = math.log(2)


@inlined
def generation_key(seed: int, generation: int) -> int:
    return word(word(seed, 1), generation)


@inlined
def below(bits: Lanes, count: Lanes) -> Lanes:
    """An integer from 0 to count - 1, from the low 32 bits."""
    return (((bits & 0xFFFFFFFF) * (count & 0xFFFFFFFF)) >> 32) & 0xFFFFFFFF  # the last mask makes it a logical shift


@inlined
def uniform(bits: Lanes) -> Lanes:
    """A number in [0, 1), from the high 52 bits."""
    return from_bits(((bits >> 12) & 0xFFFFFFFFFFFFF) | _ONE) - 1.0


@inlined
def fraction(bits: Lanes) -> Lanes:
    """A number strictly between 0 and 1, from the low 32 bits."""
    return from_bits(((bits & 0xFFFFFFFF) << 20) | (_ONE + 0x80000)) - 1.0


@inlined
def log(value: Lanes) -> Lanes:
    """The logarithm of a positive number to 1e-10, by the series for artanh. libm's would not vectorise."""
    bits = to_bits(value)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = from_bits(bits - (exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    q = s * s
    return exponent * _LOG_TWO + s * (2.0 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9 + q * (2 / 11))))))


@inlined
def sine(angle: Lanes) -> Lanes:
    """The sine within a right angle of zero, to 1e-7, by Taylor's series."""
    q = angle * angle
    return angle * (1.0 - q * (1 / 6 - q * (1 / 120 - q * (1 / 5040 - q * (1 / 362880 - q * (1 / 39916800))))))


@inlined
def normal(bits: Lanes) -> Lanes:
    """A standard normal number (Box and Muller)."""
    return sqrt(-2.0 * log(fraction(bits))) * sine(math.pi * (fraction(bits >> 32) - 0.5))


@inlined
def bell(bits: Lanes) -> Lanes:
    """Nearly a standard normal number, at a fraction of the cost: the sum of the four 16-bit quarters."""
    pairs = (bits & 0xFFFF0000FFFF) + ((bits >> 16) & 0xFFFF0000FFFF)
    return (from_bits((pairs & 0xFFFFFFFF) + (pairs >> 32) + _TWO_TO_THE_52) - (2.0**52 + 131070)) * (3**0.5 / 65536)


@inlined
def cauchy_above(bits: Lanes, least_angle: Lanes) -> Lanes:
    """A standard Cauchy number, given that it exceeds tan(least_angle): the same as redrawing until it does."""
    angle = least_angle + (math.pi / 2 - least_angle) * fraction(bits)
    return sine(angle) / sine(math.pi / 2 - sqrt(angle * angle))


@inlined
def _distinct(bits: Lanes, more: Lanes, last: Lanes, target: Lanes, size: int) -> Donors:
    """Five members that differ from each other and from the target. Those left unused cost nothing.

    Each is drawn among the members still left, then stepped over the earlier draws, as in decoding a Lehmer code.
    """
    a, b = below(bits, size - 1), below(bits >> 32, size - 2)
    c, d = below(more, size - 3), below(more >> 32, size - 4)
    e = below(last, size - 5)
    e = e + (e >= d)
    d, e = d + (d >= c), e + (e >= c)
    c, d, e = c + (c >= b), d + (d >= b), e + (e >= b)
    b, c, d, e = b + (b >= a), c + (c >= a), d + (d >= a), e + (e >= a)
    return a + (a >= target), b + (b >= target), c + (c >= target), d + (d >= target), e + (e >= target)


@inlined
def draw_donors(key: int, target: int, size: int) -> Donors:
    bits, more, last = word(key, DONORS + target), word(key, MORE_DONORS + target), word(key, LAST_DONOR + target)
    return _distinct(bits, more, last, target, size)


@inlined
def draw_donors_in_lanes(key: int, first: int, size: int) -> Donors:
    """The same, for the targets from `first` on."""
    bits, more, last = words(key, DONORS + first), words(key, MORE_DONORS + first), words(key, LAST_DONOR + first)
    return _distinct(bits, more, last, counting(first), size)

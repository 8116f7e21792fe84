"""The versions of Numba that jitde was tested with, and what to say when another does not work."""

import re

import numba

OLDEST, NEWEST = (0, 61, 2), (0, 68)


def is_tested(version: str) -> bool:
    numbers = tuple(map(int, re.findall(r"\d+", version)[:3]))
    return numbers >= OLDEST and numbers[:2] <= NEWEST


IS_TESTED = is_tested(numba.__version__)


def advice(fault: Exception) -> str:
    reason = str(fault).strip().partition("\n")[0] or type(fault).__name__
    return (
        f"jitde cannot work with Numba {numba.__version__}, whose internals are not as it expects ({reason}). "
        f'Upgrade jitde, or install a Numba that it was tested with: pip install "numba=={NEWEST[0]}.{NEWEST[1]}.*"'
    )

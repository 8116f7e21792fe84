"""Why a user's function cannot take a fast path, in words that reach the user."""

import re
from typing import Any

from .._runtime.numba_api import errors

# How the reasons start that a humbler twin may get round.
BRANCHES_ON_A_SAMPLE = "it branches on a sample"
NO_DERIVATIVE = "jitde does not know the derivative"
NO_FORM = "it does something that lanes have no form of"


class Refusal(errors.TypingError):
    """Why a function has no twin. The reason is marked, since Numba passes on only the text of an error."""

    def __init__(self, reason: str, loc: Any = None) -> None:
        super().__init__(f"<<{reason}>>", loc=loc)


def reason_for(error: Exception) -> str:
    """Why there is no twin, as a clause about the function, with the line if it is known."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    found = re.search(r'<<(.*?)>>(?:.*?File ".*?", line (\d+))?', text, re.DOTALL)
    if not found:
        return NO_FORM
    return f"{found[1]} (line {found[2]})" if found[2] else found[1]

"""What the operators of a generation hand to each other, and what they remember."""

from ..._runtime.records import IntMatrix, IntVector, Record, Vector, array
from ..._vectors.lanes import LANES


class Plan(Record):
    """This generation's draws, an element for each trial.

    The mutant is base + weight (plus - minus) + weight2 (plus2 - minus2), in rows of the pool. A coordinate comes from
    the mutant if its 16-bit draw is at most the trial's limit.
    """

    F: Vector = array("slots")
    CR: Vector = array("slots")
    target: IntVector = array("slots")
    base: IntVector = array("slots")
    plus: IntVector = array("slots")
    minus: IntVector = array("slots")
    weight: Vector = array("slots")
    plus2: IntVector = array("slots")
    minus2: IntVector = array("slots")
    weight2: Vector = array("slots")
    draws: IntMatrix = array("slots", lambda n: n.width // LANES)
    limit: IntVector = array("slots")


class Memory(Record):
    """What parameter control has learnt."""

    member_F: Vector = array("slots")
    member_CR: Vector = array("slots")
    slot_F: Vector = array("memory")
    slot_CR: Vector = array("memory")
    slot_angle: Vector = array("memory")  # where the slot's Cauchy draw crosses zero
    next_slot: int
    success_rate: float
    front_cursor: int
    top_order: IntVector = array("slots")

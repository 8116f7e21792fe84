"""How far a run has come, and the memory that it works in."""

from ..._runtime.frames import FRAME_WORDS
from ..._runtime.records import IntMatrix, IntVector, Matrix, Record, Vector, array
from ..._runtime.stages import inlined
from .settings import Settings

# What a generation does: sample a new population, or evolve it; or take its trials from another kind of search, as the
# next population or as probes that leave the population alone; or evaluate those that `conclude` wrote, which are not
# taken for the best however good they look.
SCATTER, EVOLVE, SEARCH, PROBE, REMEASURE = range(5)

# Why a run ended.
RUNNING, CONVERGED, TARGET, VALUES_EQUAL, NO_PROGRESS, NOTHING_TO_FOLLOW, MAX_EVALS, MAX_GENERATIONS = range(8)
MAX_TIME, CALLBACK, INTERRUPTED, ERROR, NO_DATA = range(8, 13)


class State(Record):
    winners: IntVector = array("slots")
    gains: Vector = array("slots")
    wins: int
    phase: int
    leaderless: int  # whether the next trials begin a population
    key: int  # of this generation's random numbers
    generations: int  # opened so far, the first population included
    count: int  # trials in the open generation; 0 between generations
    evaluated: int
    probed: int  # evaluations in the earlier blocks of this generation, if it is one of probes
    settled: int
    nfev: int
    skipped: int
    nit: int
    budget: int
    stop: int
    varied: int  # whether two points have ever differed in value or violation
    improved_at: int
    equal_for: int
    reference_gap: float
    first_gap: float  # between the values of the first population
    last_gap: float  # when it last halved or moved down
    last_best: float
    halved_at: int
    polishing: int  # the stop that waits for a polish, or a fit's errors, to be done
    fun_stderr: float  # of the best value. Without `noisy`, how far it moved when it was evaluated again
    episode_size: int
    episode_start: int
    episode_budget: int
    progress: float
    skew: float


@inlined
def is_one_by_one(settings: Settings, state: State) -> bool:
    return settings.immediate != 0 and state.phase == EVOLVE


class Workspace(Record):
    """Scratch memory, and how this process evaluates the run. Nothing here affects a result."""

    objective: int  # a stage; 0 if Python evaluates
    in_forms: int  # a stage that evaluates blocks by the functions' faster forms; 0 if they have none
    run_forms: int
    own_value: int  # a stage; 0 unless the forms' values may differ from the objective's own
    frames: IntMatrix = array(lambda n: n.threads * (1 + n.constraint_functions), FRAME_WORDS)  # the objective's first
    group: int  # how many trials are best evaluated together
    sign: float  # between the objective's values and the pool's
    constraints: IntMatrix = array("constraint_functions", 3)  # for each: its stage, its first value, how many values
    arguments: IntVector = array("argument_words")
    block: int  # rows of `points` that each thread has
    points: Matrix = array(lambda n: n.threads * n.block, "width")  # copies of trials, for the user's functions
    told: Vector = array("slots")  # the values that Python found for them
    evaluating: IntVector = array(lambda n: n.threads * n.block)  # at a block's first slot: the row last evaluated
    threads: int
    parallel: int  # stages
    share: int
    parallel_from: int  # the fewest trials worth launching threads for
    next_row: IntVector = array(1)
    failures: IntMatrix = array("threads", 8)  # the trial that raised, what, and whether in an operator
    clock_interval: int  # evaluations between two looks at the clock
    sort_keys: Matrix = array(2, lambda n: 2 * n.slots)
    sort_rows: IntMatrix = array(2, lambda n: 2 * n.slots)
    ranked_rows: IntVector = array(lambda n: 2 * n.slots)
    scratch: Matrix = array(lambda n: 2 * n.threads, "width")
    narrowest: float
    widest: float
    history: Matrix = array("history_rows", 4)
    recorded: int

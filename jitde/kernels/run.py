"""The records that make up a run."""

from .lowlevel.records import IntMatrix, IntVector, Matrix, Record, Vector, reader

# What a generation does: sample a new population, evolve it, or sample `auto`'s Gaussian.
SCATTER, EVOLVE, REFINE = range(3)

# Why a run ended.
RUNNING, CONVERGED, TARGET, VALUES_EQUAL, NO_PROGRESS, NOTHING_TO_FOLLOW, MAX_EVALS, MAX_GENERATIONS = range(8)
MAX_TIME, CALLBACK, INTERRUPTED, ERROR = range(8, 12)

CONSTANT, DITHERED, LINEAR = range(3)
LATIN_HYPERCUBE, UNIFORM, SOBOL, GIVEN = range(4)
UNSET = -1
NEVER = 2**63 - 1
MIN_MEMBERS = 4


class Schedule(Record):
    kind: int
    start: float
    end: float


class Stages(Record):
    """The address of the kernel that does each job for this variant, or 0 if there is nothing to do."""

    control: int
    mutation: int
    crossover: int
    binomial: int
    own_mutation: int
    blend: int
    recombine: int
    repair: int
    judge: int
    archive: int
    replace: int
    track: int
    adapt: int
    renew: int
    converged: int
    restart: int
    centre: int
    sample: int
    learn: int
    scatter: int
    rank: int
    decode: int
    measure: int
    relax: int
    expose: int
    record: int
    spread: int
    trial_block: int
    constrained_block: int
    eigen_solver: int  # LAPACK's dsyev


class Settings(Record):
    """What the caller chose. Scalars only, so that a sweep changes a setting by copying bytes."""

    stages: Stages
    seed: int
    init: int
    has_x0: int
    immediate: int
    ties: int
    follows_schedules: int
    F: Schedule
    CR: Schedule
    K: float
    two_differences: int
    pop_size: int
    members_floor: int
    members_ceiling: int
    members_per_dim: float
    members_per_root_log: float  # times sqrt(D) ln(D)
    min_members: int
    shrinks: int
    archive_size: int
    sizeable_archive: int  # whether `archive_size` applies to this variant
    archive_ratio: float
    pbest_share: float  # 0: drawn for each trial
    memory_size: int
    initial_F: float
    initial_CR: float
    learning_rate: float
    weighted_means: int
    lehmer_CR: int
    staged: int  # jSO's clamps and weights, which change with the budget spent
    max_evals: int
    max_generations: int
    evals_per_dim: int  # the budget when neither is set
    max_time: float
    target: float
    stall_generations: int
    tol: float
    value_tol: float  # SciPy's convergence rule
    value_atol: float
    feasible_only: int  # leave the objective uncalled at infeasible points


class Problem(Record):
    """The caller's problem, in the caller's units."""

    bounds: Matrix
    integral: IntVector
    logarithmic: IntVector
    x0: Vector
    given: Matrix
    sobol: IntMatrix
    limits: Matrix  # a row for each constraint value: lower limit, upper limit, slack
    linear: Matrix  # the coefficients of the last constraint values


class Space(Record):
    """The box that is searched: free parameters only, some as logarithms, padded with zeros to whole lanes."""

    dim: int
    width: int
    step: int  # LANES, where LLVM cannot see it and so does not unroll loops over short rows
    transformed: int
    free: IntVector
    low: Vector
    high: Vector
    scale: Vector  # 1 / (high - low)
    anchor: Vector  # x0


class Plan(Record):
    """This generation's draws, an element for each trial.

    The mutant is base + weight (plus - minus) + weight2 (plus2 - minus2), in rows of the pool. A coordinate comes from
    the mutant if its 16-bit ticket is at most the trial's limit.
    """

    F: Vector
    CR: Vector
    target: IntVector
    base: IntVector
    plus: IntVector
    minus: IntVector
    weight: Vector
    plus2: IntVector
    minus2: IntVector
    weight2: Vector
    tickets: IntMatrix
    limit: IntVector
    rotated: int
    basis: Matrix
    basis_transposed: Matrix


class Memory(Record):
    """What parameter control has learnt."""

    member_F: Vector
    member_CR: Vector
    slot_F: Vector
    slot_CR: Vector
    slot_angle: Vector  # where the slot's Cauchy draw crosses zero
    next_slot: int
    success_rate: float
    front_cursor: int
    top_order: IntVector


class Gaussian(Record):
    """The distribution of `auto`'s covariance-adapting searches."""

    step_size: float
    effective_parents: float
    mean: Vector
    shape: Matrix  # a step is normals @ shape; in high dimensions one row, the diagonal
    step_path: Vector
    shape_path: Vector
    normals: Matrix
    steps: Matrix
    rank_weights: Vector


class Portfolio(Record):
    """What `auto` remembers of its episodes."""

    kind: int  # of the present episode
    episodes: int
    started_at: int
    spent: IntVector
    uses: IntVector
    agreeing: int
    agreeing_kinds: int  # a bit for each
    dissenting: int
    found_at: int
    resolution: float  # how far apart the values of a converged episode still are
    champion_resolution: float
    leeway: float  # how much further apart two constrained episodes may end, and still agree
    checked_at: int
    checked_value: float
    window_value: float
    hopeless_for: int


class State(Record):
    """All that changes as a run goes, and so all that a checkpoint holds.

    The pool's rows are the population, the trials, three single members, then the archive.
    """

    pool: Matrix
    values: Vector
    violations: Vector
    excess: Matrix  # by how much each constraint value is out of its limits
    order: IntVector  # the population, best first
    winners: IntVector
    gains: Vector
    wins: int
    size: int  # of the next generation
    members: int  # of the population as it stands
    archived: int
    archive_capacity: int
    phase: int
    leaderless: int  # whether the next trials begin a population
    key: int  # of this generation's random numbers
    generations: int  # opened so far, the first population included
    count: int  # trials in the open generation; 0 between generations
    evaluated: int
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
    episode_size: int
    episode_start: int
    episode_budget: int
    progress: float
    epsilon: float
    first_epsilon: float
    skew: float
    plan: Plan
    memory: Memory
    gaussian: Gaussian
    portfolio: Portfolio


class Workspace(Record):
    """Scratch memory, and how this process evaluates the run. Nothing here affects a result."""

    trials: int  # first rows of the parts of the pool
    leader: int  # the best of this population
    best: int  # the best ever
    champion: int  # the best of `auto`'s finished episodes
    archive: int
    objective: int  # a stage; 0 if Python evaluates
    objective_abreast: int  # a stage that evaluates four trials at a time; 0 if there is none
    abreast: Matrix  # for each thread: those four, coordinate by coordinate
    constraints: IntMatrix  # a row for each function: its stage, its first value, how many values
    arguments: IntVector
    block: int  # rows of `points` that each thread has
    points: Matrix  # copies of trials, for the user's functions
    told: Vector  # the values that Python found for them
    evaluating: IntVector  # at a block's first slot: the row that the objective was last called for
    threads: int
    parallel: int  # stages
    share: int
    parallel_from: int  # the fewest trials worth launching threads for
    next_row: IntVector
    failures: IntMatrix  # for each thread: the trial that raised, what, and whether in an operator
    sip: int  # evaluations between two looks at the clock
    sort_keys: Matrix
    sort_rows: IntMatrix
    ranked_rows: IntVector
    scratch: Matrix
    narrowest: float
    widest: float
    lapack: Vector
    lapack_integers: IntVector
    exposed: Matrix  # an unpadded copy of the population, for a user's own mutation
    exposed_bounds: Matrix
    streams: IntMatrix
    history: Matrix
    recorded: int


class Run(Record):
    settings: Settings
    problem: Problem
    space: Space
    state: State
    work: Workspace


run_at = reader(Run)

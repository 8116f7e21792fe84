"""What the caller chose, as the kernels read it."""

from ..._runtime.records import Record

CONSTANT, DITHERED, LINEAR = range(3)
LATIN_HYPERCUBE, UNIFORM, SOBOL, GIVEN = range(4)
UNSET = -1
NEVER = 2**63 - 1
NOISY_SEARCH_SHARE = 0.4  # of the budget. A search sees only differences above the noise; averaging finds the rest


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
    receive: int  # of new values, before anything reads them
    judge: int
    archive: int
    replace: int
    track: int
    adapt: int
    renew: int
    converged: int
    conclude: int  # has the last word on a stop
    conclude_search: int  # what `conclude` would be, were it not for noise
    start: int
    read_curve: int
    weigh_samples: int
    prove_lanes: int
    slope_holds: int
    scatter_evenly: int  # in `auto` and in a fit, what `scatter` would otherwise be
    loss: int
    appraise: int
    project: int
    settle: int
    plan_step: int
    solve_by_qr: int
    find_collinear: int
    next_chain: int
    narrow: int
    widen: int
    orthogonalise: int
    cut_short: int
    sample_gaussian: int
    learn_gaussian: int
    track_best: int  # these are for several objectives
    sort_cloud: int
    drop_dominated: int
    sift: int
    thin: int
    prune: int
    tidy: int
    reseat: int
    has_stagnated: int
    begin: int  # an episode
    scatter: int
    rank: int
    decode: int
    measure: int
    relax: int
    copy_population: int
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
    shrinks: int  # by how many members at a time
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
    stop_early: int
    polish: int
    value_tol: float  # SciPy's convergence rule
    value_atol: float
    feasible_only: int  # whether some constraint bars the objective from the points that break it
    spares_walls: int  # whether an ArithmeticError there only rules the point out
    noisy: int
    rechecks: int  # its best point, at the end

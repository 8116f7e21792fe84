"""All the records of a run, in one block of memory."""

from .._runtime.records import Record, reader
from .auto.constrained_descent import ConstrainedDescent
from .auto.descent import Descent
from .auto.differences import Differences
from .auto.episode import Episode, Kinds
from .auto.evidence import Evidence
from .auto.gaussian import Gaussian
from .auto.grid import Grid
from .auto.minima import Minima
from .auto.portfolio import Portfolio
from .auto.quadratic_program import Program
from .auto.recombination import Recombination
from .auto.scan import Scan
from .core.curve import Crew, Curve
from .core.pool import Pool
from .core.settings import Settings
from .core.space import Problem, Space
from .core.state import State, Workspace
from .evolution.eigen import Rotation
from .evolution.own_operators import OperatorCopies
from .evolution.plan import Memory, Plan
from .least_squares.appraisal import Appraisal
from .least_squares.chain import Chain
from .least_squares.collinearity import Collinearity
from .least_squares.covariance import Covariance
from .least_squares.evidence import Tally
from .least_squares.jacobian import Jacobian
from .least_squares.ladder import Ladder
from .least_squares.levenberg_marquardt import LeastSquares
from .least_squares.magnitudes import Magnitudes
from .least_squares.projection import Survey
from .least_squares.proof import Proof
from .least_squares.scan import LineScan
from .least_squares.starts import Starts
from .least_squares.step import Step
from .least_squares.strategy import Strategy
from .least_squares.structure import Structure
from .least_squares.tableau import Tableau
from .noise.race import Race
from .noise.recheck import Recheck
from .noise.settling import Settling
from .pareto.archive import Archive
from .pareto.descents import Descents
from .pareto.moves import Moves
from .pareto.objectives import Objectives
from .pareto.sorting import Cloud
from .pareto.stagnation import Stagnation
from .pareto.subproblems import Subproblems
from .refit.tasks import Refit


class Run(Record):
    settings: Settings
    problem: Problem
    space: Space
    pool: Pool
    state: State
    plan: Plan
    memory: Memory
    work: Workspace
    rotation: Rotation
    copies: OperatorCopies
    recheck: Recheck
    race: Race
    settling: Settling
    objectives: Objectives
    archive: Archive
    cloud: Cloud
    subproblems: Subproblems
    moves: Moves
    descents: Descents
    stagnation: Stagnation
    kinds: Kinds
    episode: Episode
    portfolio: Portfolio
    evidence: Evidence
    minima: Minima
    gaussian: Gaussian
    differences: Differences
    descent: Descent
    grid: Grid
    scan: Scan
    recombination: Recombination
    curve: Curve
    crew: Crew
    appraisal: Appraisal
    tally: Tally
    chain: Chain
    survey: Survey
    collinearity: Collinearity
    line_scan: LineScan
    starts: Starts
    step: Step
    strategy: Strategy
    structure: Structure
    tableau: Tableau
    jacobian: Jacobian
    least_squares: LeastSquares
    covariance: Covariance
    refit: Refit
    ladder: Ladder
    magnitudes: Magnitudes
    proof: Proof
    program: Program
    constrained_descent: ConstrainedDescent


run_at = reader(Run)

"""The one estimate that a run stops on."""

from ..._runtime.stages import inlined


@inlined
def chance_of_better(restarts: int, hits: int, basins: int) -> float:
    """The chance that the next restart to do as well as the incumbent does better.

    Of `restarts` independent searches, `hits` ended in the incumbent's basin, and all in `basins` distinct ones. By
    Boender and Rinnooy Kan (1987), about basins (basins + 1) / restarts^2 of all starts lead to a basin not yet seen,
    which is the best with a chance of 1 in basins + 1. That is set against the share that lead to the incumbent, where
    the hit that found it counts for nothing. So it is about 1 / hits^2 in a bowl, and 1 / hits if the rest all differ.
    """
    return min(1.0, basins / (restarts * (hits - 1))) if hits > 1 and restarts > 0 else 1.0

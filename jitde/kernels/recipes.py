"""Every table of episodes, by name."""

from .auto.table import RECIPES, Recipe
from .least_squares.chain import FIT_SEARCHES

TABLES = RECIPES | {"least squares": Recipe(FIT_SEARCHES)}
SEARCHES = {kind.search for table in TABLES.values() for kind in table.kinds}

"""Every table of episodes, by name."""

from .auto.table import RECIPES
from .least_squares.table import FIT_RECIPES

TABLES = RECIPES | FIT_RECIPES
SEARCHES = {kind.search for table in TABLES.values() for kind in table.kinds}

"""Every table of episodes, by name."""

from .auto.table import AUTO_TABLES
from .least_squares.chain import FIT_SEARCHES

TABLES = AUTO_TABLES | {"least squares": FIT_SEARCHES}
SEARCHES = {kind.search for table in TABLES.values() for kind in table}

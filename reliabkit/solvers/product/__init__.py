"""A chain that is really several independent ones side by side, as when two units are written as one table.

`factors` finds the small chains. `in_the_long_run` and `in_time` multiply their answers. Blocks don't need
this, since `parts` splits them before any chain is listed.
"""

from reliabkit.solvers.product.in_the_long_run import long_run
from reliabkit.solvers.product.in_time import over_time

__all__ = ["long_run", "over_time"]

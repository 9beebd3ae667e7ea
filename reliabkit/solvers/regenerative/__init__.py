"""General clocks that start together, solved from one regeneration to the next.

The chapter "Repairs with a memory" teaches the technique. A *period* is the time between two regenerations.

- `periods` finds the regeneration states.
- `collocation` finds what happens in a period, with `mesh`, `weights`, `integrals` and `legendre`.
- `embedding` joins the periods into the long run, or the mean time to failure.
- `many_states` does both by uniformisation, for one clock over many states, with `subordinated` and `events`.
- `inversion` gives measures over time, with `transforms`, `jumps`, `oscillations` and `series`.
"""

from reliabkit.solvers.regenerative.embedding import Embedding, embed, long_run, time_to_failure

__all__ = ["Embedding", "embed", "long_run", "time_to_failure"]

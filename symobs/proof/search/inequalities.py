"""Linear matrix inequalities, solved by Clarabel. Its answer is a guess."""

from collections.abc import Generator, Iterable

import numpy as np

from symobs import progress
from symobs.numerics.doubles import Floats

_TOLERANCE = 1e-7


def symmetric_units(n: int) -> Floats:
    """A basis of the symmetric n by n matrices, with entries 0 and 1."""
    rows, columns = np.triu_indices(n)
    units = np.zeros((len(rows), n, n))
    units[np.arange(len(rows)), rows, columns] = units[np.arange(len(rows)), columns, rows] = 1
    return units


def maximized(objective: Floats, constraints: Iterable[Floats]) -> Floats | None:
    """The x with the largest objective @ x, or None if none is found.

    A constraint has the axes (point, 1 + unknown, row, column). At each point, its first matrix plus the sum
    of x_j times the others must be positive semidefinite. All of them are symmetric.
    """
    import clarabel
    from scipy import sparse

    blocks, cones = [], []
    for constraint in constraints:
        count, terms, n, _ = constraint.shape
        rows, columns = np.tril_indices(n)  # the order of Clarabel's upper triangle by columns
        entries = constraint[:, :, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
        blocks.append(entries.swapaxes(1, 2).reshape(-1, terms))
        cones += [clarabel.PSDTriangleConeT(n)] * count if n > 1 else [clarabel.NonnegativeConeT(count)]
    table = np.concatenate(blocks)
    if not np.isfinite(table).all():
        return None
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = settings.iterative_refinement_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    settings.max_iter, settings.max_threads, settings.direct_solve_method = 60, 1, "faer"
    nothing = sparse.csc_matrix((len(objective), len(objective)))
    solver = clarabel.DefaultSolver(
        nothing, -objective, sparse.csc_matrix(-table[:, 1:]), table[:, 0], cones, settings
    )
    interruptions: list[BaseException] = []

    def watch() -> Generator[bool, object, None]:
        """The solver swallows errors. Ctrl-C strikes as soon as Python resumes, which is inside this try."""
        try:
            while True:
                yield False
                progress.checkpoint()
        except (Exception, KeyboardInterrupt, progress.OutOfTimeError) as error:
            interruptions.append(error)
        yield True

    next(watcher := watch())
    solver.set_termination_callback(watcher.send)
    solution = solver.solve()
    if interruptions:
        raise interruptions[0]
    x = np.array(solution.x)
    return x if np.isfinite(x).all() and "Infeasible" not in str(solution.status) else None

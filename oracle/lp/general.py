"""The LP on any tree, by HiGHS. It and SciPy's sparse matrices are slow to load, so they wait until they are needed."""

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import off_the_clock
from oracle.lp.plan import Plan


def by_the_primal(system: System, tree: Tree, soft: bool = False) -> Plan:
    with off_the_clock():
        from oracle.lp.primal import solve_primal

    return solve_primal(system, tree, soft)


def by_the_dual(system: System, tree: Tree) -> Plan:
    with off_the_clock():
        from oracle.lp.dual import solve_dual

    return solve_dual(system, tree)


def cautiously(
    system: System, tree: Tree, thresholds: Array | None = None, soft: bool = False, by_dual: bool = False
) -> tuple[Array, Array]:
    """The flows and the density, as `solve_cautious` gives them."""
    with off_the_clock():
        from oracle.lp.cautious import solve_cautious
        from oracle.lp.dual import through_the_dual
        from oracle.lp.highs import run_highs

    return solve_cautious(system, tree, thresholds, soft, through_the_dual if by_dual else run_highs)

"""The LP on any tree, by HiGHS. It and SciPy's sparse matrices are slow to load, so they wait until they are needed."""

from hydrogym.model.system import System
from hydrogym.model.tree import Tree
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

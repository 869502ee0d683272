"""The two ways to do a round's backward pass, and how many paths suit each."""

import functools
import math
import threading
from collections.abc import Callable

import numpy as np

from hydrogym.lp.form import NONE, Form
from hydrogym.support.arrays import Array
from hydrogym.support.compiled import Repeated, clock
from hydrogym.support.progress import Tick
from hydrogym.support.threads import in_parallel
from oracle.markov.sddp import borrowing, passes
from oracle.markov.sddp.cuts import Cuts, Store
from oracle.markov.sddp.lattice import Lattice
from oracle.markov.sddp.node import Room
from oracle.markov.sddp.trials import ScatteredTrials, Trials, along_a_tour

_KEPT_BYTES, _ARRIVED_BYTES = 800e6, 200e6
_FEWEST_CUTS = 200  # that a future has room for
_COMPANY = 8  # the size of a group of nodes that are alike, above which borrowing pays
_THREADS = 2  # whatever the number of cores, so that the result does not depend on it
_FIRST_STAGES_UNWATCHED, _POINTS_UNWATCHED = 8, 1024  # in the first round, and in later ones
_GROWTH = 1 / 3  # a round's paths, as a share of all before it
_LARGEST_ROUND = 512
_LARGEST_UNDER_RISK = 32  # where each round also moves the chances by which paths are drawn
_ARRIVED = 8  # one in so many of a round's paths, but at least so many, give cuts for sharp evaluation too
_LEEWAY = 3.0  # times a stage's share of the bound's last fall. Below that, a solve's last pivots hardly count
_SLOWING = 1.3  # a round's time grows as this power of its paths, since the searches among cuts get longer

# For borrowing.
_SOLVED = 3  # nodes of a group, at each trial point
_FEWEST_SOLVES = 16  # in a group and a round
_CLUSTER = 512  # points, whose solves should about fill a pool
_TRIAL_VALUES, _CLUSTER_VALUES = 16e6, 4e6  # the most in a round's points, and in a cluster's cuts
_LENT = 128  # cuts of a group in a round, which serve later rounds and sharp evaluation
_DOUBLING_FROM = 50  # paths. Before that the trial points still move far with every round, so there are more of those
_PATHS_A_STAGE = 100  # beyond which rounds grow slowly. On a short horizon old cuts stay good, and more rounds pay
_ROOMY = 1.3  # the cuts that a future keeps, for each path of a round
_LAST_ROUND = 3.0  # the most times its usual size

BACKWARD = Repeated(passes.backward, fastmath=True)
_STAGE_CUTS = Repeated(borrowing.stage_cuts, fastmath=True)


class Backward:
    """Solves every node at every trial point.

    A cut carries the errors of all later stages, as they were when it was made. So rounds grow: one large round gives a
    better bound than many small ones.

    Later passes take the early and the late stages at once, in two threads. The early ones then see the cuts of the
    late ones a round late, which costs next to nothing.
    """

    most_kept = 2000  # cuts for a future
    most_arrived = 256  # and for a group of nodes that are alike
    played_path = 1 / 3  # as in `PartValue`
    trials: type[Trials] = Trials

    def __init__(self, form: Form, lattice: Lattice, entries: int, room: Callable[[int], Room]) -> None:
        """`room` gives a thread's, for a round."""
        self.form = form
        self.lattice = lattice
        self.room = room
        self.stages = len(lattice.starts) - 1
        self.failed_solves = 0
        self._began = clock()
        self._is_neutral = lattice.risk_weight == 0 and lattice.money_entry == NONE
        self._leeway = 0.0
        self._bound = math.inf
        self._last_count = 1
        self._last_seconds = 0.0
        self.kept = _cuts_within(_KEPT_BYTES, int(lattice.future_starts[-1]), entries, self.most_kept)
        self.arrived = _cuts_within(_ARRIVED_BYTES, int(lattice.group_starts[-1]), entries, self.most_arrived)

    def pairs_after(self, paths: int, seconds: float) -> int:
        """The pairs of paths for the next round, after so many and with so much time left."""
        self._began = clock()
        if not self._is_neutral:
            return int(np.clip(paths // 96, 1, _LARGEST_UNDER_RISK // 2))
        count = min(_GROWTH * paths, _LARGEST_ROUND, self.kept.most / 2, self._affordable(seconds))
        return max(int(count) // 2, 1)

    def _affordable(self, seconds: float) -> float:
        """The paths of a round that takes so long, judged by the last."""
        return self._last_count * min(max(seconds, 0) / max(self._last_seconds, 1e-9), 1e6) ** (1 / _SLOWING)

    def run(self, trials: Array, now: int, paths: int, tick: Tick) -> Array:
        """Make the cuts of round `now` at `trials: (T, paths, entries)`, and give those before the first stage."""
        cuts = self._pass(trials, now, paths, tick)
        self._last_count = trials.shape[1]
        self._last_seconds = clock() - self._began
        return cuts

    def _pass(self, trials: Array, now: int, paths: int, tick: Tick) -> Array:
        count = trials.shape[1]
        nodes_a_future = len(self.lattice.future) / len(self.kept.store.counts)
        # Over the total, a cut that is seldom used guards against a year that counts many times over.
        a_path = min(nodes_a_future / 5, 1) if self.lattice.money_entry == NONE else 1
        self.kept.reserve(count, max(paths * a_path, 2 * count, _FEWEST_CUTS))
        self.arrived.reserve(count // _arrived_step(count) + 1)
        if self._is_neutral and count > _ARRIVED:
            trials = along_a_tour(trials)
        cuts = self._in_blocks(trials, now, tick)[0]
        if self._is_neutral:
            bound = float(cuts[0] @ np.append(trials[0, 0], 1))
            self._leeway = 0.0 if now == 1 else _LEEWAY * max(self._bound - bound, 0) / self.stages
            self._bound = bound
        return cuts

    def _in_blocks(self, trials: Array, now: int, tick: Tick) -> Array:
        """Each block goes a few stages at a time, so that a large round can report, and can be interrupted."""
        is_worth_sharing = now > 3 and self.stages > 8 * _THREADS
        blocks = np.array_split(np.arange(self.stages), _THREADS if is_worth_sharing else 1)
        at_once = _FIRST_STAGES_UNWATCHED if now == 1 else max(_POINTS_UNWATCHED // trials.shape[1], 1)
        caller = threading.get_ident()
        is_over = threading.Event()

        def go_back(block: Array) -> Array:
            earliest = int(block[0])
            for last in range(block[-1], earliest - 1, -at_once):
                first = max(last + 1 - at_once, earliest)
                means = self._block(first, last, trials, now)
                if first == earliest or is_over.is_set():
                    break
                self._hand_back(first, means, trials[first], now)
                if threading.get_ident() == caller:
                    tick(1 - (first - earliest) / len(block))
            return means

        def work(block: Array) -> Array:
            try:
                return go_back(block)
            except BaseException:
                is_over.set()
                raise

        means = in_parallel(work, blocks)
        for block, mean in zip(blocks, means, strict=True):
            self._hand_back(int(block[0]), mean, trials[block[0]], now)
        return means[0]

    def _block(self, first: int, last: int, trials: Array, now: int) -> Array:
        """The cuts for the stage before the block are returned, since another thread may be reading its nodes."""
        cuts, means = np.empty((2, np.diff(self.lattice.starts).max(), trials.shape[1], trials.shape[2] + 1))
        round_ = passes.Round(self.kept.store, self.arrived.store, _arrived_step(trials.shape[1]), trials, cuts, means)
        failed = BACKWARD.call(
            self.form, self.lattice, round_, first, last, self.room(now)._replace(leeway=self._leeway)
        )
        self.failed_solves += failed
        return means

    def _hand_back(self, stage: int, means: Array, points: Array, now: int) -> None:
        """Give the futures before `stage` their new cuts."""
        if stage:
            first, end = self.lattice.future_starts[stage - 1 : stage + 1].tolist()
            self.kept.add(first, means[: end - first], points, now, self.lattice.money_entry)


class Borrowing(Backward):
    """Solves a few of the nodes that are alike, in ever larger rounds, whose points the threads share at each stage.

    On a long horizon an old cut is soon of no use, so here the rounds double.
    """

    most_kept = 20_000
    most_arrived = 512
    played_path = 2.0
    trials = ScatteredTrials

    def __init__(self, form: Form, lattice: Lattice, entries: int, room: Callable[[int], Room]) -> None:
        super().__init__(form, lattice, entries, room)
        self._columns = entries + 1

    def pairs_after(self, paths: int, seconds: float) -> int:
        """A round takes all the time that is left unless a much larger one could follow it."""
        self._began = clock()
        wanted = max(paths if paths >= _DOUBLING_FROM else paths / 2, 4)
        affordable = self._affordable(seconds)
        count = affordable if affordable < _LAST_ROUND * wanted else wanted
        useful = max(_PATHS_A_STAGE * self.stages, paths / 3)
        fitting = min(self.kept.most / _ROOMY, _TRIAL_VALUES / (self.stages * self._columns))
        count = int(max(min(count, useful, fitting), 2))
        clusters = self._clusters_of(count)
        return count // clusters * clusters // 2

    def _clusters_of(self, count: int) -> int:
        """A power of two, and at least one for each thread."""
        largest = np.clip(_CLUSTER_VALUES / (np.diff(self.lattice.starts).max() * self._columns), 8, _CLUSTER)
        return max(2 ** math.ceil(math.log2(count / largest)), _THREADS)

    def _pass(self, trials: Array, now: int, paths: int, tick: Tick) -> Array:
        count = trials.shape[1]
        self.kept.reserve(count, max(_ROOMY * count, paths / 2, _FEWEST_CUTS))
        self.arrived.reserve(_LENT, max(_LENT, paths / 8))
        threads = min(_THREADS, count)
        cluster = max(count // self._clusters_of(count), 1)
        solved = max(_SOLVED, _FEWEST_SOLVES / count)
        futures = np.diff(self.lattice.future_starts).max()
        round_ = borrowing.Round(
            kept=self.kept.store,
            lasting=Store._make(table.copy() for table in self.arrived.store),
            arrived=self.arrived.store,
            trials=borrowing.in_clusters(trials, cluster),
            cluster=cluster,
            threads=threads,
            solved=float(solved),
            lent=_LENT * threads / (solved * count),
            means=np.empty((futures, count, self._columns)),
        )
        works = [(thread, borrowing.make_pool(self.lattice, round_), self.room(now)) for thread in range(threads)]
        for stage in reversed(range(self.stages)):
            at_stage = functools.partial(self._share, round_, stage)
            self.failed_solves += sum(in_parallel(at_stage, works))
            self._hand_back(stage, round_.means, round_.trials[stage], now)
            tick(1 - stage / self.stages)
        return round_.means[0]

    def _share(self, round_: borrowing.Round, stage: int, work: tuple[int, borrowing.Pool, Room]) -> int:
        return int(_STAGE_CUTS.call(self.form, self.lattice, round_, stage, *work))


def backward_for(lattice: Lattice) -> type[Backward]:
    company = np.diff(lattice.first_grouped)[lattice.alike]
    return Borrowing if np.median(company) > _COMPANY else Backward


def _arrived_step(count: int) -> int:
    return min(max(count // _ARRIVED, 1), _ARRIVED)


def _cuts_within(size: float, nodes: int, entries: int, most: int) -> Cuts:
    return Cuts(nodes, entries, int(np.clip(size / nodes / Cuts.size(entries), 32, most)))

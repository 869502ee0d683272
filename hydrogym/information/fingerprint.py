"""A digest of all the figures that affect a result. Stored files hold it, so it must never change."""

import hashlib
from collections.abc import Sequence

import numpy as np

from hydrogym.model.factors import FactorModel
from hydrogym.model.process import MarkovChain, Process
from hydrogym.model.system import System


def fingerprint_of(system: System, process: Process, price_delay: int, inflow_delay: int, sees: Sequence[str]) -> str:
    if isinstance(process, FactorModel):
        figures = process.figures()
    else:
        chance = (process.start, process.transition) if isinstance(process, MarkovChain) else (process.probability,)
        figures = [*chance, process.price, process.inflow, *process.signals.values()]
    parts = (
        *(system.capacity, system.initial, system.spill_cost, system.shortfall_cost, system.stored_energy),
        *(system.source, system.target, system.max_flow, system.energy, system.shared, system.shared_max_flow),
        [system.terminal_weight, system.paper_rules, system.inflow_first, system.spot],
        [price_delay, inflow_delay, *(name in sees for name in process.signals)],
        *figures,
        *(system.operating.figures() if system.regulated else ()),
    )
    if system.discount != 1:
        parts += (system.discount,)
    if system.head:
        parts += (*system.head.figures(),)
    if system.market:
        parts += (*system.market.figures(), [list(process.signals).index(name) for name in system.market.signals])
    if not system.state.is_levels_alone:
        parts += (system.state.initial, system.state.keeps, system.state.adds)
    if system.ramps:
        parts += (*system.ramps.figures(),)
    if isinstance(process, MarkovChain) and process.inflow_lags is not None:
        parts += (process.inflow_lags, process.past_inflows)
    if system.risk:
        parts += ([system.risk.weight, system.risk.tail, system.counts_money],)
    digest = hashlib.sha256()
    for part in parts:
        # The last 16 bits are dropped, because machines differ in how they round a sum of probabilities.
        values = (np.asarray(part, dtype="<f8") + 0.0).view("<u8")
        digest.update(str(values.shape).encode() + ((values + 2**15) >> 16).tobytes())
    return digest.hexdigest()

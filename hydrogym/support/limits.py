"""Limits on input, set well above real use. docs/task-file.md lists them for users."""

from hydrogym.support.errors import TooLargeError

YAML_BYTES = 32 * 2**20
YAML_DEPTH = 20
YAML_ALIASES = 100_000
YAML_VALUES = 5_000_000  # counted with every alias expanded
TABLE_BYTES = 100 * 2**20  # also for a workbook once unpacked
TABLE_CELLS = 10_000_000
TABLE_COLUMNS = 2_000
TABLE_DEPTH = 64  # of tags in HTML, brackets in JSON, and columns in Parquet
HISTORY_PERIODS = 2_000_000
ARRAY_BYTES = 2 * 2**30  # an .npz file once unpacked
STAGES = 10_000
STATES = 2_000
FACTORS = 200
RESERVOIRS = 100
WATERWAYS = 500
STATE_ENTRIES = 300  # the levels, and all else that a period hands on
LAGS = 52
LAG_VALUES = 50_000_000  # states x periods x lags x rivers x rivers
END_BLOCKS = 100  # of one reservoir
HEAD_POINTS = 200  # of one waterway
AREAS = 50
OFFERS = 2_000  # supplies and buyers, in all areas together
LINES = 500
TRADE_VALUES = 5_000_000  # supplies, buyers and lines x periods
PROCESS_VALUES = 100_000_000  # scenarios or states x stages x series
NODES = 10_000_000
MAGNITUDE = 1e18

# Nodes x entries of the state up to which a chain is unrolled unasked, to be solved and evaluated exactly.
UNROLLED = 4_000_000


def require_at_most(amount: float, limit: float, what: str, advice: str = "") -> None:
    if amount > limit:
        raise TooLargeError(f"{what} is past the limit of {limit:,.0f}{'. ' + advice if advice else ''}")

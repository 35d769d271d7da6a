"""The largest things that stateloop takes. Each is checked before anything of its size is made."""

from stateloop.errors import StateloopError

# Matrices are dense: one of this order takes 200 MB.
STATES_OF_A_BLOCK = WIDTH_OF_A_WIRE = 5_000
ENTRIES_OF_A_MATRIX = STATES_OF_A_BLOCK**2
ENTRIES_OF_A_SERIES = 500_000_000
STATES_OF_A_DIAGRAM = 10_000
BLOCKS_OF_A_DIAGRAM = 100_000
# Each block's inputs times its outputs, over all blocks.
COUPLINGS_OF_A_DIAGRAM = 100_000_000
DEPTH_OF_NESTING = 32
# Designs and verdicts take minutes from here on, as their time grows with the cube of the order.
STATES_OF_A_DESIGN = 2_000
# So does the extended precision of a canonical form, whose digits grow with the order too.
STATES_IN_EXTENDED_PRECISION = 150
BLOCKS_OF_A_DRAWING = 2_000
CASES_OF_A_SWEEP = 1_000_000
BYTES_OF_A_FILE = 100_000_000
# Parsed, each string, list or object takes some 60 bytes, however short its text is.
ITEMS_OF_A_FILE = 10_000_000
# A subsystem takes three levels of brackets, and the innermost arguments take the rest.
DEPTH_OF_A_FILE = 3 * DEPTH_OF_NESTING + 32
# A few bytes can describe a large block, such as a transfer function of high order.
MEMORY_OF_A_FILE = 1_000_000_000
TERMS_OF_A_FUNCTION = 100_000
TERMS_OF_A_FILE = 1_000_000


def check_size(
    amount: int,
    limit: int,
    owner: str,
    things: str,
    advice: str,
    error: type[StateloopError] = StateloopError,
) -> None:
    """Refuse an amount above its limit."""
    if amount > limit:
        raise error(f"{owner} has {amount:,} {things}, and the limit is {limit:,}. {advice}")

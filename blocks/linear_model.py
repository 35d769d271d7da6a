"""The linear model of any block that has a state."""

from stateloop.blocks.block import Block
from stateloop.blocks.state_space import Plant


def linear_model(block: Block) -> Plant | None:
    """The model that an observer of this block would use. None for a block without one."""
    return block._as_plant()

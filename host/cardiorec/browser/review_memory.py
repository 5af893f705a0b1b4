"""Keeping a long recording's findings out of memory while it is reviewed.

A review holds the automatic findings and the corrected ones at once, and a report adds a third set. Each step
reads only a few of their columns. The temporary file takes about 15 MB for each day and signal.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.blocks import Shelf, Shelved
from cardiorec.core.threads import return_freed_memory
from cardiorec.recording import Channel, Recording

_LEAST_BYTES = 2**21  # a day's columns are smaller, and stay as they are


def set_aside(findings: object) -> None:
    """Swap each large array in these findings, however deep, for a read-only twin that is mapped from disk.

    The values stay the same, so other threads may go on reading them.
    """
    shelf, seen, waiting = Shelf(), set[int](), [findings]
    twins: dict[int, tuple[NDArray[Any], NDArray[Any]]] = {}  # each holds its owner, so that no id is reused

    def twin(values: NDArray[Any]) -> NDArray[Any]:
        """Views of one array stay views of one twin."""
        owner = values.base if isinstance(values.base, np.ndarray) else values
        if owner.nbytes < _LEAST_BYTES or not (
            owner.flags.writeable and owner.flags.c_contiguous and values.size
        ):
            return values
        if id(owner) not in twins:
            twins[id(owner)] = owner, shelf.mapped(owner.reshape(-1).view(np.uint8))
        offset = values.ctypes.data - owner.ctypes.data
        return np.ndarray(values.shape, values.dtype, twins[id(owner)][1], offset, values.strides)

    while waiting:
        if id(holder := waiting.pop()) in seen or isinstance(holder, Recording | Channel | Shelved):
            continue
        seen.add(id(holder))
        if isinstance(holder, list | tuple):
            waiting += holder
        elif isinstance(holder, dict):
            for name, value in list(holder.items()):
                if type(value) is np.ndarray:
                    holder[name] = twin(value)
                else:
                    waiting.append(value)
        elif type(holder).__module__.startswith("cardiorec.") and hasattr(holder, "__dict__"):
            waiting.append(vars(holder))
    twins.clear()
    return_freed_memory()

"""Samples on their way from a file to a block."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from asmon_kit.data.series import Bools, Floats, Ints


class Samples(NamedTuple):
    time_ms: Ints
    values: Floats
    bad: Bools
    lines: NDArray[Any]

    def take(self, which: slice | NDArray[Any]) -> "Samples":
        return Samples(self.time_ms[which], self.values[which], self.bad[which], self.lines[which])


def joined(pieces: Sequence[Samples]) -> Samples:
    return pieces[0] if len(pieces) == 1 else Samples(*map(np.concatenate, zip(*pieces, strict=True)))

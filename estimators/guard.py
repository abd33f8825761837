"""The guard's rule: from the scores that a table gives, whether to trust it.

A score is positive where the table's address speaks for a fitting input, and negative where it
speaks against one. The guard is Page's cumulative sum test (CUSUM) with hysteresis. Its sum S
starts at CUSUM_TOP, with the table trusted. After each group of samples:

1. Add the group's scores to S.
2. If S > CUSUM_TOP, then S = CUSUM_TOP and the table is trusted.
3. If S < 0, or S < CUSUM_ALARM while the table is trusted, then S = 0 and it is distrusted.

So trust is lost twice as quickly as it is regained, and an input on the boundary does not make
it chatter.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lut_hw.estimators.compiling import compiled
from lut_hw.estimators.types import Integers

SCORE_BITS = 8
# Samples between decisions. It is twice the most lanes, so that results do not depend on their
# number and the gateware always has two clocks to update its sum.
GROUP = 16
CUSUM_BITS = 12
CUSUM_TOP = (1 << CUSUM_BITS) - 1
CUSUM_ALARM = 1 << (CUSUM_BITS - 1)  # so the gateware tests only the top bit
SWITCH_SAMPLES = 4096  # scores are scaled so that it changes its mind within this many


class GuardState(NamedTuple):
    ignored: int  # groups whose scores do not count yet
    trusted: bool = True
    cusum: int = CUSUM_TOP
    group_samples: int = 0  # of the unfinished group
    group_score: int = 0


def start_guard(span: int) -> GuardState:
    """The state after reset. Windows that still hold the reset's history are not judged."""
    return GuardState(ignored=-(-(span - 1) // GROUP))


def run_guard(scores: Integers, state: GuardState) -> tuple[NDArray[np.bool_], GuardState]:
    """Whether each sample is trusted, given each sample's score, and the state after them."""
    ignored, trusted, cusum, earlier, earlier_score = state
    whole, left = divmod(earlier + len(scores), GROUP)
    padded = np.zeros((whole + 1) * GROUP, np.int16)
    padded[earlier : earlier + len(scores)] = scores
    decisions = np.empty(whole + 1, bool)
    ignored, trusted, cusum, score = _decide(
        padded, decisions, ignored, trusted, cusum, earlier_score
    )
    flags = np.repeat(decisions, GROUP)[earlier : earlier + len(scores)]
    return flags, GuardState(ignored, trusted, cusum, left, score)


@compiled("Tuple((i8, b1, i8, i8))(i2[::1], b1[::1], i8, b1, i8, i8)", allocates=False)
def _decide(
    scores: Integers,
    decisions: NDArray[np.bool_],
    ignored: int,
    trusted: bool,
    cusum: int,
    score: int,
) -> tuple[int, bool, int, int]:
    """Fill in the decision that holds during each group. The last group is not finished."""
    for group in range(len(decisions)):
        decisions[group] = trusted
        own = scores[group * GROUP :]
        for n in range(GROUP):
            score += own[n]
        if group == len(decisions) - 1:
            break
        if ignored:
            ignored -= 1
        elif (cusum := cusum + score) > CUSUM_TOP:
            trusted, cusum = True, CUSUM_TOP
        elif cusum < (CUSUM_ALARM if trusted else 0):
            trusted, cusum = False, 0
        score = 0
    return ignored, trusted, cusum, score

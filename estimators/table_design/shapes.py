"""Cutting a window into stages, and which cuts fit a memory budget."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from lut_hw.estimators.limits import MAX_ADDRESS_BITS, MAX_STAGE_WORDS
from lut_hw.estimators.table import StageShape
from lut_hw.estimators.types import ModelError

Stages = tuple[StageShape, ...]

_PACKED_WORDS = 1 << 11  # the deepest that a stage grows by taking in a further sample
_PACKED_BITS = 6  # and the most bits of samples that it may then read, unless it is the first


@dataclass(frozen=True)
class Budget:
    """At most `amount` of a `unit` of memory, of which a stage takes `cost`.

    `last_cost` is what the last stage takes besides, for a guard's scores.
    """

    amount: int
    unit: str
    cost: Callable[[StageShape], float]
    last_cost: Callable[[StageShape], float] = lambda stage: 0

    def used(self, stages: Sequence[StageShape]) -> float:
        return sum(map(self.cost, stages)) + sum(map(self.last_cost, stages[-1:]))


def fits(stages: Sequence[StageShape], budgets: Sequence[Budget]) -> bool:
    return within_limits(stages) and all(b.used(stages) <= b.amount for b in budgets)


def within_limits(stages: Sequence[StageShape]) -> bool:
    most = 1 << MAX_ADDRESS_BITS if len(stages) == 1 else MAX_STAGE_WORDS
    return all(stage.depth <= most for stage in stages)


def check_limits(stages: Stages) -> None:
    if within_limits(stages):
        return
    if len(stages) == 1:
        raise ModelError(
            f"this dense table needs {sum(stages[0].mask)} address bits, and the limit is "
            f'{MAX_ADDRESS_BITS}. Use layout = "cascade", a shorter window, or address_bits.'
        )
    raise ModelError(
        f"a stage of this cascade holds {max(stage.depth for stage in stages):,} words, and the "
        f'limit is {MAX_STAGE_WORDS:,}. Use fewer states, or layout = "auto" with no states.'
    )


def dense_stages(mask: Sequence[int], value_bits: int) -> Stages:
    return (StageShape(tuple(mask), 1, value_bits),)


def cascade_stages(
    mask: Sequence[int],
    states: int | Sequence[int],
    value_bits: int,
    cost: Callable[[StageShape], float] | None = None,
) -> Stages:
    """A stage for each kept sample, with `states` after it: one number, or one for each.

    Samples share a stage while their addresses are no more than the states, which is the plain
    shift register, and wherever `cost` says that sharing takes no more memory.
    """
    kept = [sample for sample, bits in enumerate(mask) if bits]
    counts = [states] * len(kept) if isinstance(states, int) else states
    stages, first, arriving = [], 0, 1
    for sample, following, count in zip(kept, kept[1:], counts, strict=False):
        width = (count - 1).bit_length()
        # Either the stage ends with this sample, or it takes in the following one too.
        stage = StageShape(tuple(mask[first : sample + 1]), arriving, width)
        shared = StageShape(tuple(mask[first : following + 1]), arriving, width)
        packs = (
            cost is not None
            and shared.depth <= _PACKED_WORDS
            and (arriving == 1 or sum(shared.mask) <= _PACKED_BITS)
            and cost(shared) <= cost(stage) + cost(StageShape((mask[following],), count, width))
        )
        if stage.depth > count and not packs:
            stages.append(stage)
            first, arriving = sample + 1, count
    return (*stages, StageShape(tuple(mask[first:]), arriving, value_bits))


def state_schedules(samples: int, most: int) -> Iterator[list[int]]:
    """States after each sample, from `most` everywhere downward.

    The oldest stages halve first: they know least, so they have least to lose.
    """
    while most > 2:
        for halved in range(max(samples - 1, 1)):
            yield [most // 2] * halved + [most] * (samples - halved)
        most //= 2
    yield [2] * samples

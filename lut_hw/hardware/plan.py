"""What a top level will be: its pins, its clock and its link. What cannot fit is refused here."""

import math
from dataclasses import dataclass, replace

from lut_hw.design import Design
from lut_hw.design.making import check_fit
from lut_hw.errors import InputError, warn
from lut_hw.export import Build
from lut_hw.families.pll import Pll, nearest_pll
from lut_hw.families.ratings import Limit
from lut_hw.hardware.board import Board
from lut_hw.hardware.wiring import Wire, plan_wiring
from lut_hw.link.buffer import CLOCKS_PER_WORD
from lut_hw.spec import Spec

SAMPLE_CLOCK = "sync_clock"
MIN_MHZ, MAX_MHZ = 0.001, 1e9
# The registers that top.py puts after the input pin's own: two that cross the chip, the core's
# input register, two that cross back, and the output pin's
_PIN_REGISTERS = 6
_RATE_TOLERANCE = 1e-5  # of the same order as a crystal's


def top_name(spec: Spec) -> str:
    """The name of the top level's module. The core's is the spec's own."""
    return f"{spec.name}__top"


@dataclass(frozen=True)
class TopPlan:
    design: Design
    board: Board
    wires: list[Wire]
    pll: Pll | None  # None: the ADC supplies the clock
    target_mhz: float  # that timing must meet
    clock_hz: float | None  # None: the ADC supplies it, and the user has not said how fast
    core_latency: int

    @property
    def name(self) -> str:
        return top_name(self.design.spec)

    @property
    def limit(self) -> Limit:
        return top_limit(self.design.spec, self.board)

    @property
    def clock_mhz(self) -> float:
        """The PLL's rate, or the one that the ADC's clock is checked for."""
        return self.pll.mhz if self.pll else self.target_mhz

    @property
    def pin_latency(self) -> int:
        """Clocks from the edge that samples a code to the edge that puts its result on the pins."""
        retiming = self.design.spec.frontend.edge != "rising"  # in a double-rate input cell
        return retiming + self.core_latency + _PIN_REGISTERS

    @property
    def clocks(self) -> dict[str, float]:
        """The rate that each domain's clock, `<domain>_clock`, must meet, in MHz."""
        clocks = {SAMPLE_CLOCK: self.target_mhz, "link_clock": self.board.oscillator.mhz}
        if self.board.uart:
            clocks["quarter_clock"] = self.target_mhz / CLOCKS_PER_WORD
        if self.pll and self.pll.fabric > 1:
            clocks["pll_clock"] = self.pll.pll_mhz
        return clocks


def plan_top(
    build: Build, board: Board, asked_mhz: float | None = None, overclock: bool = False
) -> TopPlan:
    """Plan the top level for a clock of `asked_mhz`: by default the spec's, or else an easy one.

    `overclock` allows a clock, and PLL settings, that the chip is not rated for.
    """
    spec = _with_room_for_table(build.design, board)
    design = replace(build.design, spec=spec)
    check_fit(design, board)
    wires, latency = plan_wiring(spec, board), build.manifest.latency

    spec_mhz = spec.adc.rate_hz and spec.adc.rate_hz / spec.core.lanes / 1e6
    stated_mhz = spec_mhz if asked_mhz is None else asked_mhz
    mhz = board.chip_family.easy_mhz if stated_mhz is None else stated_mhz
    if not MIN_MHZ <= mhz <= MAX_MHZ:
        raise InputError(f"a clock of {mhz:g} MHz is not usable. Give --clock {MIN_MHZ} or more.")
    if spec.frontend.clock == "adc":
        _check_rating(spec, board, max(mhz, spec_mhz or 0), overclock)
        if spec_mhz and mhz < spec_mhz:
            warn(f"timing is checked at {mhz:g} MHz, but the ADC's clock is {spec_mhz:g} MHz.")
        adc_mhz = spec_mhz or stated_mhz
        return TopPlan(design, board, wires, None, mhz, adc_mhz and adc_mhz * 1e6, latency)

    _check_rating(spec, board, mhz, overclock)
    pll, reason = _choose_pll(spec, board, mhz, overclock)
    if spec_mhz and not _same_rate(pll.mhz, spec_mhz):
        warn(
            f"the PLL gives {pll.mhz:g} MHz, but adc.sample_rate asks for {spec_mhz:g}, which "
            f"moves the table's frequencies by {pll.mhz / spec_mhz - 1:+.2%}. Set sample_rate to "
            f'"{pll.mhz * spec.core.lanes:.9g} MHz" and build again, or clock from the ADC.{reason}'
        )
    elif stated_mhz and not _same_rate(pll.mhz, mhz):
        warn(f"the PLL's nearest rate to {mhz:g} MHz is {pll.mhz:g} MHz.{reason}")
    return TopPlan(design, board, wires, pll, max(mhz, pll.mhz), pll.mhz * 1e6, latency)


def top_limit(spec: Spec, board: Board) -> Limit:
    """The fastest clock that the chip is rated for in this spec's top level."""
    frontend = spec.frontend
    return board.ratings.top_limit(frontend.clock == "pll", frontend.out_clock == "half")


def _check_rating(spec: Spec, board: Board, mhz: float, overclock: bool) -> None:
    """Refuse a clock that the chip is not rated for, or warn of it.

    One that is too fast only for the output pins gets a warning, since the core may still work.
    """
    limit = top_limit(spec, board)
    if mhz <= limit.mhz:
        return

    def fault(limit: Limit) -> str:
        return (
            f"a clock of {mhz:g} MHz is over the {limit.mhz:g} MHz that the {board.device} is "
            f"rated for, a limit set by its {limit.cause}."
        )

    inner = board.ratings.inner_limit(uses_pll=spec.frontend.clock == "pll")
    if mhz <= inner.mhz:
        warn(
            f'{fault(limit)} To keep within it, set frontend.out_clock = "half" and '
            'frontend.clock = "adc", so that no clock leaves at the full rate.'
        )
    elif overclock:
        warn(f"{fault(inner)} The bitstream may not work.")
    else:
        raise InputError(
            f"{fault(inner)} Lower --clock or adc.sample_rate, or use more core.lanes. --overclock "
            "builds it all the same, though it may not work.",
            rated_mhz=limit.mhz,
            rated_by=limit.cause,
        )


def _choose_pll(spec: Spec, board: Board, mhz: float, overclock: bool) -> tuple[Pll, str]:
    """The PLL's setting, and a sentence for a warning if only an unrated one would give `mhz`."""
    # If `mhz` is within one of the chip's limits, the nearest rate must be within it too.
    limits = top_limit(spec, board).mhz, board.ratings.inner_limit(uses_pll=True).mhz, math.inf
    most_mhz = min(limit for limit in limits if mhz <= limit)
    settings = list(board.chip_family.plls(board, board.oscillator.mhz))
    least = board.chip_family.rated_detector_mhz
    rated = nearest_pll(settings, mhz, most_mhz=most_mhz)
    if rated and _same_rate(rated.mhz, mhz):
        return rated, ""
    unrated = nearest_pll(settings, mhz, most_mhz=most_mhz, rated_only=False)
    if not unrated or not (rated or overclock):
        raise InputError(
            f"the PLL is not rated to run from an oscillator of {board.oscillator.mhz:g} MHz. "
            'Clock the design from the ADC with frontend.clock = "adc".'
        )
    if not rated:
        warn(f"the PLL is not rated for an oscillator under {least:g} MHz.")
        return unrated, ""
    if unrated.is_rated or not _same_rate(unrated.mhz, mhz):
        return rated, ""
    fault = (
        f"{mhz:g} MHz needs the PLL's phase detector at {unrated.detector_mhz:.3g} MHz, under the "
        f"{least:g} MHz that it is rated for, where it may never lock."
    )
    if not overclock:
        return rated, f" {fault} --overclock allows that."
    warn(f"{fault} The nearest rate within the rating is {rated.mhz:g} MHz.")
    return unrated, ""


def _same_rate(mhz: float, other_mhz: float) -> bool:
    return math.isclose(mhz, other_mhz, rel_tol=_RATE_TOLERANCE)


def _with_room_for_table(design: Design, board: Board) -> Spec:
    """The design's spec, with the default capture buffer left out if the table needs its RAM."""
    spec = design.spec
    blocks = design.blocks(board.family)
    if spec.frontend.capture_samples is None and board.table_brams(spec) < blocks <= board.brams:
        warn(
            "the table leaves no block RAM for the capture buffer, so `lut-hw capture` will not "
            f"work. `lut-hw build --board {board.name}` leaves room for it."
        )
        frontend = spec.frontend.model_copy(update={"capture_samples": 0})
        return spec.model_copy(update={"frontend": frontend})
    return spec

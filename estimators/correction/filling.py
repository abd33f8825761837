"""The tables' words for a fit."""

import numpy as np

from lut_hw.estimators.correction.selection import Fit
from lut_hw.estimators.correction.shape import FRACTION_BITS, TableShape
from lut_hw.estimators.correction.tables import CorrectionTables
from lut_hw.estimators.correction.terms import Basis, Product, Term
from lut_hw.estimators.types import Floats

# Beyond what the captures reached, a distortion term keeps its last value for a while, and then
# fades out. These are the multiples of that reach at which the fading starts and ends.
_LEVEL_FADE, _OUTPUT_FADE = (1.15, 1.5), (1.5, 2.5)
# A polynomial above this order follows local detail, which says little of what is beyond.
_BROADEST_ORDER, _LOCAL_FADE = 3, (1.02, 1.15)


def filled_tables(basis: Basis, fit: Fit) -> CorrectionTables:
    """Each word is the mean of the fitted error over the inputs that read it."""
    words = {}
    for table in basis.shape.tables:
        values: Floats = np.zeros((basis.shape.ways, 1 << table.level_bits, 1 << table.source_bits))
        for term in fit.terms:
            for product in (x for x in term.products if x.source == table.source):
                cells = np.outer(*_factors(basis, fit, table, term, product))
                values += np.multiply.outer(basis.by_way(term, fit.weights), cells)
        if table.source == "level":
            values = _with_detail(basis, fit, table, values[..., 0])
        half = 1 << (table.width - 1)
        rounded = np.rint(values.reshape(len(values), -1) * (1 << FRACTION_BITS))
        words[table.name] = rounded.clip(-half, half - 1).astype(np.int16)
    return CorrectionTables(basis.shape, words)


def _factors(
    basis: Basis, fit: Fit, table: TableShape, term: Term, product: Product
) -> tuple[Floats, Floats]:
    """A product's mean factor at each level address of a table, and at each filter address."""
    shape, is_linear = basis.shape, term.mismatch and product.order < 2
    levels = np.arange(1 << shape.bits, dtype=float)
    by_level = product.of_level(
        basis.extent.scaled(levels.clip(fit.extent.lowest, fit.extent.highest))
    )
    if not is_linear:
        fade = _LEVEL_FADE if product.order <= _BROADEST_ORDER else _LOCAL_FADE
        by_level *= _fading(fit.extent.scaled(levels), fade)
    by_level = _means(by_level, table.level_bits)
    source = shape.filters.get(table.source)
    if not source:
        return by_level, np.ones(1)
    outputs, scale = np.arange(1 << source.bits) - source.zero, basis.extent.peaks[table.source]
    if table.skipped_bits:  # what the coarse table leaves of a linear term
        within = _means(outputs[: len(outputs) >> table.skipped_bits], table.source_bits)
        return by_level * is_linear, (within - within.mean()) / scale
    # Timing skew is a delay, which is proportional to the slope at any size. So it alone goes on
    # beyond the captures. Where a fine table follows, the coarse one is right for all of its cell.
    seen = np.inf if is_linear and source.odd else fit.extent.peaks[table.source]
    if is_linear:
        reach = seen + (1 << (source.bits - table.source_bits - 1))
        return by_level, _means(outputs, table.source_bits).clip(-reach, reach) / scale
    by_output = (outputs.clip(-seen, seen) / scale) ** product.power
    return by_level, _means(by_output * _fading(outputs / seen, _OUTPUT_FADE), table.source_bits)


def _with_detail(basis: Basis, fit: Fit, table: TableShape, values: Floats) -> Floats:
    """The static table with its detail, and with no overall gain or offset.

    Sines of unknown size cannot show those two. They are made zero over all the levels that the
    table corrects, so that it does no harm to an input that goes beyond the captures either.
    """
    dropped = basis.shape.bits - table.level_bits
    seen = slice(fit.extent.lowest >> dropped, (fit.extent.highest >> dropped) + 1)
    if fit.detail is not None:
        values[:, seen] += fit.detail.T[:, seen]
    positions = fit.extent.scaled(
        _means(np.arange(1 << basis.shape.bits, dtype=float), table.level_bits)
    )
    powers = np.vander(positions, 2)
    lines = np.vander(positions.clip(-1, 1), 2) * _fading(positions, _LEVEL_FADE)[:, None]
    return values - lines @ np.linalg.lstsq(powers.T @ lines, values.mean(axis=0) @ powers)[0]


def _fading(reaches: Floats, fade: tuple[float, float]) -> Floats:
    return np.interp(np.abs(reaches), fade, (1, 0))


def _means(values: Floats, address_bits: int) -> Floats:
    return values.reshape(1 << address_bits, -1).mean(axis=1)

"""The orders of codes that `fit` tries on a capture of bare codes, and their names."""

import itertools
from typing import get_args

import numpy as np

from lut_hw.estimators.fitting.orders import rank_orders
from lut_hw.estimators.types import Integers
from lut_hw.spec.coding import CodingName, codes_by_level

Order = tuple[int, ...]  # the codes, from the lowest level up

_NAMES: tuple[CodingName, ...] = get_args(CodingName)
# 2-bit orders that have no name in a spec, but are known by what writes them.
_KNOWN_BY: dict[Order, str] = {(2, 0, 1, 3): "the NT1065's", (0, 2, 1, 3): "Mark5B's"}
_RIVALS_NAMED = 3


def order_of(coding: CodingName | Order, bits: int) -> Order:
    return tuple(codes_by_level(coding, bits).tolist())


def coding_of(order: Order) -> CodingName | Order:
    """An order's name in a spec, if it has one."""
    bits = len(order).bit_length() - 1
    return next((name for name in _NAMES if order_of(name, bits) == order), order)


def as_option(order: Order) -> str:
    """An order as `--coding` takes it."""
    coding = coding_of(order)
    return coding if isinstance(coding, str) else ",".join(map(str, order))


def _describe(order: Order) -> str:
    """An order for a message. Over 3 bits, a list of the codes would be too long to read."""
    bits = len(order).bit_length() - 1
    if order in _KNOWN_BY:
        return f"{as_option(order)} ({_KNOWN_BY[order]})"
    if bits > 3 and isinstance(name := coding_of(_bits_reversed(order)), str):
        return f"{name} with its bits reversed"
    return as_option(order)


def common_orders(bits: int) -> list[Order]:
    """The orders to try, commonest first: the named codings, then each with its bits reversed.

    At 2 bits, every order. The reverse of an earlier one is left out, as it only turns the sign.
    """
    named = [order_of(name, bits) for name in _NAMES]
    orders = [*named, *(_KNOWN_BY if bits == 2 else ()), *map(_bits_reversed, named)]
    orders += itertools.permutations(range(4)) if bits == 2 else ()
    kept: list[Order] = []
    for order in orders:
        if order not in kept and order[::-1] not in kept:
            kept.append(order)
    return kept


def likeliest_order(codes: Integers, bits: int) -> tuple[Order, list[str]]:
    """The order that suits bare codes best, and what the user should know about that choice."""
    orders = common_orders(bits)
    best, rivals = rank_orders(codes, bits, [np.array(order) for order in orders])
    found = _describe(orders[best])
    if rivals:
        others = " or ".join(_describe(orders[rival]) for rival in rivals[:_RIVALS_NAMED])
        return orders[best], [
            f"the capture cannot decide the coding: {found} is assumed, but {others} would suit "
            "it as well. Give --coding."
        ]
    if best:
        return orders[best], [
            f"the codes fit the coding {found} best, so that is assumed. The reverse order would "
            "fit as well, with the input's sign turned. --coding sets it."
        ]
    return orders[best], []


def _bits_reversed(order: Order) -> Order:
    bits = len(order).bit_length() - 1
    return tuple(int(f"{code:0{bits}b}"[::-1], 2) for code in order)

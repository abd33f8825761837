"""Running tasks in other processes."""

import multiprocessing
import os
import time
from functools import partial

import pytest

from lut_hw.errors import LutHwError
from lut_hw.studies.workers import Workers

FOR_EVER = partial(time.sleep, 3600)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "error", "message"),
    [
        (partial(os._exit, 9), LutHwError, "worker process died"),
        (partial(int, "x"), ValueError, "x"),
    ],
)
def test_a_worker_that_dies_or_fails_ends_the_others(task, error, message):
    with pytest.raises(error, match=message):
        Workers(jobs=2).run("Testing", [task, FOR_EVER, FOR_EVER])
    assert not multiprocessing.active_children()

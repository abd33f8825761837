"""The interface that every part of a design has. By default, a method adds nothing."""

import builtins
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from lut_hw.blocks.block import Arrays
from lut_hw.blocks.steps import Step
from lut_hw.estimators.estimate_format import Format
from lut_hw.estimators.memory import Memory, total_bytes
from lut_hw.estimators.model import Model
from lut_hw.estimators.stream import Stream
from lut_hw.estimators.table import Shape, Table
from lut_hw.estimators.types import Integers, Progress
from lut_hw.families import Family
from lut_hw.spec import Spec

if TYPE_CHECKING:  # it imports matplotlib
    from lut_hw.pages.page import Page

Facts = dict[str, Any]  # as JSON holds them


class Target(Protocol):
    """What designing needs to know of a board."""

    @property
    def name(self) -> str: ...

    @property
    def family(self) -> Family: ...

    @property
    def longest_window(self) -> int: ...

    @property
    def logic_cells(self) -> int: ...

    def table_brams(self, spec: Spec) -> int: ...


class Request(NamedTuple):
    """What to design."""

    spec: Spec
    board: Target | None
    shape: Shape | None  # to design a table for loading: the shape that the running core has
    progress: Progress


class Stored(NamedTuple):
    """A table file, as the parts read it."""

    spec: Spec
    table: Table
    description: Facts
    read_array: Callable[[str], np.ndarray]


class Port(NamedTuple):
    bits: int  # of a status port, for one lane
    meaning: str


@dataclass
class Summary:
    """A design in words and figures. Each part adds to what those before it have said."""

    facts: Facts
    tables: str = ""  # what the core is made of
    basis: str = ""  # ends the sentence that gives the predicted gain
    notes: list[str] = field(default_factory=list)


class Section(Protocol):
    """A part's own measurements, in a report."""

    def data(self) -> Facts: ...

    def lines(self) -> list[str]: ...

    def add_to(self, page: "Page") -> None: ...


class Monitor(Protocol):
    """Follows a part's status ports through a capture."""

    def add(self, ports: Arrays) -> None: ...

    def data(self) -> Facts: ...

    def text(self) -> str: ...

    def write_plot(self, path: Path) -> None: ...


class Part:
    """One part of a design: a frozen value that holds its tables. The spec is passed to it."""

    name: ClassVar[str]  # in messages
    has_monitor: ClassVar[bool] = False  # whether `apply` can follow its status ports

    # Designing and storing

    @classmethod
    def is_in(cls, spec: Spec) -> bool:
        """Whether a design for this spec has the part."""
        raise NotImplementedError

    @classmethod
    def make(cls, request: Request, others: Sequence["Part"]) -> Self:
        """Design the part, in the memory that `others` leave. It warns with `ModelWarning`."""
        return cls()

    def check_fit(self, spec: Spec, board: Target | None, others: Sequence["Part"]) -> None:
        """Raise `InputError` if a stored part needs more memory than `others` leave."""

    def errors(self, spec: Spec, stream: Stream) -> tuple[float, float, float] | None:
        """The MSE of the whole core's `stream`, of the raw codes, and of an exact estimator.

        The last part that answers gives the design's prediction.
        """
        return None

    def store(self) -> tuple[Facts, Arrays]:
        """Its entries in the table file's description, and its arrays there."""
        return {}, {}

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        """The inverse of `store`. Raises ValueError or KeyError if the file is damaged."""
        return cls()

    # Hardware

    def adjusted(self, form: Format) -> Format:
        """The design's format, if this part needs a longer delay than those before it."""
        return form

    def memories(self, spec: Spec) -> list[Memory]:
        """The tables that it keeps in block RAM."""
        return []

    def bytes(self, spec: Spec) -> int:
        return total_bytes(self.memories(spec))

    def logic_cells(self, spec: Spec) -> int:
        """An estimate of its size, in iCE40 logic cells."""
        raise NotImplementedError

    def steps(self, spec: Spec, form: Format, family: Family | None) -> list[Step]:
        """Its blocks. The field `level` is the ADC's, and fields named as ports drive them."""
        raise NotImplementedError

    def status_ports(self) -> dict[str, Port]:
        """Outputs that come with each sample."""
        return {}

    def control_ports(self, spec: Spec) -> dict[str, Port]:
        """Inputs. Each drives the ports of its name on the blocks, and is a field for the steps."""
        return {}

    def settling(self, form: Format) -> int:
        """How many outputs after a reset do not yet show the part's steady behaviour."""
        return form.span - 1

    def exports(self, spec: Spec) -> dict[str, builtins.bytes]:
        """Files for a build's `tables` folder, besides those that every memory gets."""
        return {}

    # Testing. A run is levels to be sent after a reset, and `stream` is the whole core's.

    def stimulus(self, spec: Spec, stream: Stream, most: int) -> Iterator[Integers]:
        """Runs that exercise the part. The testbench puts idle clocks in the first of them.

        `most` is roughly how many levels it may spend on reading its table words.
        """
        return iter(())

    def runs_reading(self, stream: Stream, memory: str, address: int) -> Iterator[Integers]:
        """Runs whose outputs depend on one word, if it is one of this part's."""
        return iter(())

    def words_read(self, runs: Sequence[Integers]) -> dict[str, int]:
        """How many words of each memory these runs are known to read."""
        return {}

    # Reporting

    def summarise(self, spec: Spec, summary: Summary) -> None:
        """Add its own facts and words to the design's summary."""

    def judged_model(self, model: Model) -> Model:
        """The inputs on which reports should judge a core that has this part."""
        return model

    def steady_from(self, stream: Stream, levels: Integers) -> int:
        """How many of a capture's first levels a report should skip while the part settles."""
        return 0

    def section(self, spec: Spec, stream: Stream) -> Section | None:
        """Its own measurements of the whole core's `stream`, for the report."""
        return None

    def suggestions(self, spec: Spec, worst_loss_db: float) -> list[str]:
        """Sentences that suggest spec keys. `worst_loss_db` is the worst loss with no guard."""
        return []

    def monitor(self, samples: int | None, sample_rate: float | None) -> Monitor:
        """A monitor for a capture of so many `samples`, or None for a pipe's unknown number.

        It is called only if the part `has_monitor`.
        """
        raise NotImplementedError

    @classmethod
    def read_status(
        cls, ports: dict[str, int], bits: dict[str, int], iq: bool, sample_rate: float | None
    ) -> tuple[Facts, dict[str, str]]:
        """Decode this part's status ports, as read from a board, into JSON and labelled text.

        `ports` and `bits` hold the value and the width of every status port that the core has.
        """
        return {}, {}


class FirstPart(Part):
    """A design's first part, which makes an estimate for the others to improve on.

    Its `table` sets the design's format, and every table file and link identity holds it.
    """

    table: Table

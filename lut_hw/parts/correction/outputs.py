"""What a correction core's two outputs give for a capture."""

from lut_hw.estimators.correction.model import CorrectionModel
from lut_hw.estimators.correction.tables import CorrectionTables
from lut_hw.estimators.estimate_format import Format
from lut_hw.estimators.types import Integers, Samples
from lut_hw.parts.output import settled_output
from lut_hw.spec import Spec


def both_outputs(
    spec: Spec, form: Format, tables: CorrectionTables, levels: Integers
) -> tuple[Samples, Samples]:
    """`out_estimate` and `out_code` on full scale, for all but `delay` levels at each end."""
    model, settled = CorrectionModel(tables), slice(form.span - 1, None)
    estimates = model.run(levels, model.start())[0]
    output = settled_output(spec, form, {"out_estimate": estimates})
    return estimates[settled] * form.scale, output[settled]

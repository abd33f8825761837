"""`status`: what a running board reports, as JSON and as text."""

from typing import Any

from lut_hw.link.identity import Identity
from lut_hw.link.protocol import TableStatus
from lut_hw.parts import MONITORED
from lut_hw.spec.units import format_hertz


def describe_status(
    identity: Identity, table: TableStatus, ports: dict[str, int]
) -> tuple[dict[str, Any], str]:
    """`ports` has the core's status ports; it is empty if there are none or the output is off."""
    rate = identity.sample_rate
    trusted = bool(ports["out_trusted"]) if ports else None
    data = {
        "sample_rate": rate,
        "output_on": not table.unfinished,
        "loaded_checksum": f"{table.checksum:06x}" if table.checksum else None,
        "trusted": trusted,
    }
    if table.unfinished:
        output = "off, because a load was interrupted. Run `lut-hw load` or `lut-hw flash` again"
    elif trusted is None:
        output = "the table's; this core has no guard"
    else:
        output = "the table's (trusted)" if trusted else "the ADC's own levels (not trusted)"
    facts = {
        "Clock": "running" + (f", built for {format_hertz(rate)} of samples" if rate else ""),
        "Table": f"loaded, checksum {table.checksum:06x}" if table.checksum else "as flashed",
        "Output": output,
    }
    for part in MONITORED:
        more, texts = part.read_status(
            ports, identity.status_bits, identity.format.channels == 2, rate
        )
        data, facts = data | more, facts | texts
    return data, "\n".join(f"{key + ':':8}{fact}" for key, fact in facts.items())

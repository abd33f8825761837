"""Specs with an adaptive predictor. tracking_specs has the inputs that they are judged on."""

from lut_hw.spec.example_specs import example_texts

NARROWBAND = example_texts()["any-signal"]
WIDEBAND = example_texts()["blocker"]


def noise_spec(bits=2, iq=True, adc="", table=""):
    return f"""
[adc]
bits = {bits}
noise = {0.5 if bits <= 2 else 0.33}
agc = true
iq = {str(iq).lower()}
{adc}
[signal]
kind = "noise"
[table]
layout = "adaptive"
{table}
"""


def wideband_spec(bits=3, noise=0.04, iq=False, adc="", table=""):
    return f"""
[adc]
bits = {bits}
noise = {noise}
iq = {str(iq).lower()}
{adc}
[signal]
kind = "wideband"
[table]
{table}
"""


WITH_WINDOW = noise_spec(table='reach = 2\nwindow = 3\ndelay = "middle"\nmax_hypotheses = 8192')

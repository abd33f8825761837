import pytest
from factories import correction_spec, tone_spec

from lut_hw.errors import InputError
from lut_hw.hardware.board import board_names, load_board
from lut_hw.hardware.wiring import plan_wiring

BUS = [f"PMOD1A.{number}" for number in (1, 2, 3, 4, 7, 8, 9, 10)]


def labels(port, board="icebreaker", **sections):
    """The port's pins, lowest bit first."""
    wires = plan_wiring(tone_spec(**sections), load_board(board))
    return [wire.label for wire in sorted(wires, key=lambda w: w.bit) if wire.port == port]


@pytest.mark.parametrize("name", board_names())
def test_every_board_has_pins_for_eight_bits_each_way(name):
    wires = plan_wiring(tone_spec(adc={"bits": 8}), load_board(name))
    assert len({wire.pin for wire in wires}) == len(wires) >= 8 + 8 + 3 + 1


def test_bit_order_turns_both_buses_round():
    for port in ("adc_data", "out_code"):
        assert labels(port, frontend={"bit_order": "msb-first"}) == labels(port)[::-1]


def test_a_wider_adc_gives_its_top_bits_and_its_other_pins_are_left_alone():
    frontend = {"width": 8, "data_pins": BUS}
    assert labels("adc_data", frontend=frontend) == BUS[5:]
    assert labels(None, frontend=frontend) == BUS[:5]
    assert labels("adc_clock", frontend=frontend)[0] not in BUS
    assert labels("adc_data", frontend=frontend | {"bit_order": "msb-first"}) == BUS[2::-1]
    assert labels("adc_data", frontend={"width": 12, "data_pins": BUS[:3]}) == BUS[:3]


def test_inversion_counts_the_adcs_own_bits():
    frontend = tone_spec(frontend={"width": 8, "invert": [0, 7]}).frontend
    assert frontend.inversion_mask(3) == 0b100
    assert tone_spec(frontend={"invert": True}).frontend.inversion_mask(3) == 0b111


def test_a_pin_goes_by_its_label_or_its_package_pin():
    assert labels("adc_data", frontend={"data_pins": ["pmod2.1", 43, "4"]}) == [
        *("PMOD2.1", "PMOD1B.1", "PMOD1A.1")
    ]


def test_both_edges_halve_the_input_pins():
    assert len(labels("adc_data", core={"lanes": 4}, frontend={"edge": "both"})) == 6
    assert len(labels("adc_data", "ulx3s-85f", core={"lanes": 8})) == 24


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"core": {"lanes": 4}}, "needs 27 pins .* has 24"),
        ({"frontend": {"edge": "both"}}, "core.lanes to 2"),
        ({"frontend": {"data_pins": BUS[:2]}}, "lists 2 pins, but 3"),
        ({"frontend": {"clock_pin": "PMOD1A.5"}}, "not a free pin"),
        ({"frontend": {"clock_pin": 35}}, "not a free pin"),  # the oscillator's
        ({"frontend": {"data_pins": BUS[:3], "out_valid_pin": BUS[0]}}, "already carries ADC D0"),
        ({"frontend": {"out_trusted_pin": BUS[0]}}, "needs a guard"),
        ({"frontend": {"width": 2}}, "fewer than the 3"),
        ({"frontend": {"invert": [3]}}, "Use 0 to 2"),
    ],
)
def test_impossible_wiring_is_refused(sections, message):
    with pytest.raises(InputError, match=message):
        labels("adc_data", **sections)


def signals(port, **sections):
    wires = plan_wiring(tone_spec(**sections), load_board("ulx3s-85f"))
    return [wire.signal for wire in sorted(wires, key=lambda w: w.bit) if wire.port == port]


def test_each_lane_has_its_i_pins_and_then_its_q_pins():
    adc = {"bits": 2, "iq": True}
    assert signals("adc_data", adc=adc) == ["ADC I0", "ADC I1 (MSB)", "ADC Q0", "ADC Q1 (MSB)"]
    assert signals("out_code", adc=adc, core={"lanes": 2})[2::2] == [
        *("out bus 0 Q0", "out bus 1 I0", "out bus 1 Q0")
    ]
    named = {"data_pins": BUS[:4], "bit_order": "msb-first"}
    assert labels("adc_data", adc=adc, frontend=named) == [BUS[1], BUS[0], BUS[3], BUS[2]]
    assert signals("adc_data", adc=adc, frontend={"edge": "both"}) == ["ADC IQ0", "ADC IQ1 (MSB)"]


def test_a_guard_adds_one_pin_and_moves_none():
    board, core = load_board("ulx3s-85f"), {"lanes": 8}
    plain = plan_wiring(tone_spec(core=core), board)
    guarded = plan_wiring(tone_spec(core=core | {"guard": True}), board)
    assert [wire.signal for wire in guarded if wire not in plain] == ["out trusted"]
    assert labels("out_trusted", core={"guard": True}, frontend={"out_trusted_pin": 4}) == BUS[:1]


@pytest.mark.parametrize("clock", ["pll", "adc"])
@pytest.mark.parametrize("name", ["hx8k-breakout", "ulx3s-12f", "icebreaker"])
def test_a_wide_bus_stays_together_and_in_order(name, clock):
    board, frontend = load_board(name), {"clock": clock}
    frontend |= {"out_pins": []} if name == "icebreaker" else {}
    wires = plan_wiring(correction_spec(12, frontend=frontend), board)
    assert len({wire.pin for wire in wires}) == len(wires)
    for port in ["adc_data"] + ["out_code"] * (name != "icebreaker"):
        places = [list(board.pins).index(wire.label) for wire in wires if wire.port == port]
        assert places == list(range(places[0], places[0] + 12))
    (clock_label,) = (wire.label for wire in wires if wire.port == "adc_clock")
    assert clock == "pll" or clock_label in board.clock_pins


def test_a_board_with_too_few_pins_points_to_the_link():
    board, link_only = load_board("icebreaker"), correction_spec(12, frontend={"out_pins": []})
    with pytest.raises(InputError, match=r"needs 27 pins.*out_pins = \[\]"):
        plan_wiring(correction_spec(12), board)
    assert not [wire for wire in plan_wiring(link_only, board) if wire.port.startswith("out_")]
    with pytest.raises(InputError, match="no UART"):
        plan_wiring(link_only, board.without_uart())

// Plays an ADC to a chip, and prints what its output pins show.
// pin_bench.py defines the macros.
`timescale 1ns / 1ps

module lut_hw_testbench;
  localparam real PERIOD = 1000.0 / `CLOCK_MHZ;

  // The chip is given wires, since its model may declare any pin as an inout.
  reg crystal = 0;
  always #(500.0 / `OSCILLATOR_MHZ) crystal = ~crystal;
  wire oscillator = crystal, uart_rx = 1, bypass_n = `BYPASS_N;

`ifdef ADC_DRIVES_CLOCK
  reg adc_crystal = 0;
  always #(PERIOD / 2) adc_crystal = ~adc_crystal;
  wire adc_clock = adc_crystal;
`else
  wire adc_clock;
`endif

  reg  [`IN_BITS-1:0]  word = 0;
  wire [`IN_BITS-1:0]  adc_data = word;
  wire [`OUT_BITS-1:0] out_code;
  wire out_clock, out_valid;
  tri0 out_trusted;

  `CHIP chip (
`ifdef HAS_GUARD
    .out_trusted(out_trusted),
`endif
`ifdef HAS_BYPASS
    .bypass_n(bypass_n),
`endif
`ifdef HAS_UART
    .uart_rx(uart_rx),
`endif
    .oscillator(oscillator), .adc_clock(adc_clock), .adc_data(adc_data),
    .out_clock(out_clock), .out_valid(out_valid), .out_code(out_code)
  );

  integer outputs = 0;
  always @(posedge out_clock)
    if (out_valid === 1'b1 || outputs > 0) begin
      if (outputs == 0) $display("started %f", $realtime / 1000);
      $display("out %h %h %h", out_valid, out_trusted, out_code);
      outputs = outputs + 1;
      if (outputs == `OUTPUTS) $finish;
    end

  // Two words a clock. Each stands for a quarter of a period either side of its edge.
  reg [`IN_BITS-1:0] words [0:2*`INPUTS-1];
  integer clock = 0;
  initial $readmemh("pin-words.hex", words);
  always @(negedge adc_clock) begin
    #(PERIOD / 4);
    if (outputs > 0 && clock < `INPUTS - 1) clock = clock + 1;
    word = words[2 * clock];
    #(PERIOD / 2) word = words[2 * clock + 1];
  end

  // Start-up takes some tens of microseconds. A chip that stays silent must not run for ever.
  initial #(200000 + PERIOD * (`OUTPUTS + 100)) $finish;
endmodule

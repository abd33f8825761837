// The requantizer never wraps: for any estimate and dither, its level is the sum's, saturated.
// stall.svh extends this to any `enable`.
module proof (
  input clk,
  input signed [`ESTIMATE_BITS-1:0] estimate,
  input signed [`DITHER_BITS-1:0] dither
);
  wire [`OUTPUT_BITS-1:0] level;
  tone3__requantizer requantizer (
    .clk(clk), .rst(1'b0), .enable(1'b1), .in_valid(1'b1), .in_estimate(estimate),
    .in_dither(dither), .out_valid(), .out_level(level)
  );

  localparam signed [39:0] HALF = 1 << `OUTPUT_BITS - 1;
  wire signed [39:0] exact = ((estimate <<< `PADDING) + dither >>> `DITHER_BITS) + HALF;
  wire signed [39:0] wanted = exact < 0 ? 0 : exact >= 2 * HALF ? 2 * HALF - 1 : exact;

  reg [`LATENCY-1:0] filled = 0;
  always @(posedge clk) begin
    filled <= {filled, 1'b1};
    if (&filled) assert (level == $past(wanted, `LATENCY));
  end
endmodule

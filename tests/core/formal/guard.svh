// The guard's sums never wrap: for any scores, idle clocks and resets, each equals the same sum in
// 32 bits. This text goes inside the guard's module, where it can see the registers.
localparam MOST = 128 * `SLOTS;  // of a beat's score
reg [7:0] clocks = 0;  // a one enters with each clock, so that $past has something to look at
reg added = 0;  // beat_score holds a beat's score
reg [4:0] count = 0;  // beats in wide_running
reg signed [31:0] wide_running = 0;
reg signed [31:0] wide_beat;
wire signed [31:0] wide_total = wide_running + $signed(beat_score);
wire signed [31:0] wide_balance = $signed({1'b0, `CUSUM}) + $signed(group_score);

integer slot;
always @* begin
  wide_beat = 0;
  for (slot = 0; slot < `SLOTS; slot = slot + 1)
    wide_beat = wide_beat + $signed(in_score[8 * slot +: 8]);
end

always @(posedge clk) begin
  assume (enable);
  clocks <= {clocks, 1'b1};
  added <= !rst && `SUMMED;
  count <= rst || is_last ? 0 : count + added;
  wide_running <= rst || is_last ? 0 : wide_total;

  // What makes the induction close.
  assert (added || beat_score == 0);
  assert (is_last ? added && beats == 0 && count == `BEATS - 1 : count + added == beats);
  assert (wide_running >= -MOST * $signed({1'b0, count}));
  assert (wide_running <= (MOST - 1) * $signed({1'b0, count}));

  assert (restart ? count == 0 : $signed(group_score) == wide_running);
  if (clocks[0] && $past(is_last)) assert ($signed(group_score) == $signed($past(wide_total)));
  if (&clocks[`TREE_LATENCY:0] && added)
    assert ($signed(beat_score) == $signed($past(wide_beat, `TREE_LATENCY + 1)));
  if (&clocks[`ADDER_LATENCY-1:0])
    assert ($signed(balance) == $signed($past(wide_balance, `ADDER_LATENCY)));
  // The CUSUM saturates at both ends. A verdict and an update take as many clocks as the adder.
  if (&clocks[`ADDER_LATENCY:0] && $past(verdict_ready && !rst)) begin
    if ($signed($past(balance, `ADDER_LATENCY)) < 0) assert (cusum == 0 && !trusted);
    if ($signed($past(balance, `ADDER_LATENCY)) > 4095) assert (cusum == 4095 && trusted);
  end
end

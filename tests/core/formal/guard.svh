// The guard's sums never wrap: for any scores, idle clocks, stalls and resets, each equals the same
// sum in 32 bits. This text goes inside the guard's module, where it can see the registers.
// Stalls have no bound, so induction must be told what every stage of each pipeline holds.
localparam MOST = 128 * `SLOTS;  // of a beat's score
reg [3:0] steps = 0;  // a one enters with each enabled clock, and shows which stages are filled
reg added = 0;  // beat_score holds a beat's score
reg ended = 0;  // group_score holds a whole group's
reg [4:0] count = 0;  // beats in wide_running
reg signed [31:0] wide_running = 0;
reg signed [31:0] wide_beat;
wire signed [31:0] wide_total = wide_running + $signed(beat_score);
wire signed [31:0] wide_balance = $signed({1'b0, `CUSUM}) + $signed(group_score);
// Those, as they were 1, 2 and more enabled clocks ago.
reg signed [31:0] beat1, beat2, beat3, beat4, total1, balance1, balance2, balance3;

integer slot;
always @* begin
  wide_beat = 0;
  for (slot = 0; slot < `SLOTS; slot = slot + 1)
    wide_beat = wide_beat + $signed(in_score[8 * slot +: 8]);
end

always @(posedge clk) begin
  if (enable) begin
    steps <= {steps, 1'b1};
    {beat4, beat3, beat2, beat1} <= {beat3, beat2, beat1, wide_beat};
    {balance3, balance2, balance1} <= {balance2, balance1, wide_balance};
    {ended, total1, added} <= {is_last, wide_total, `SUMMED};
    count <= is_last ? 0 : count + added;
    wide_running <= is_last ? 0 : wide_total;
  end
  if (rst) {added, count, wide_running} <= 0;
end

always @* begin
  // A beat's score, through the adder tree.
`ifdef TREE_OF_8
  if (steps[0]) assert (beat1 == $signed(tree0_sum0) + $signed(tree0_sum1)
                               + $signed(tree0_sum2) + $signed(tree0_sum3));
  if (&steps[1:0]) assert (beat2 == $signed(tree1_sum0) + $signed(tree1_sum1));
  if (&steps[2:0]) assert (beat3 == $signed(tree2_sum0));
  if (&steps[3:0] && added) assert (beat4 == $signed(beat_score));
`elsif TREE_OF_2
  if (steps[0]) assert (beat1 == $signed(tree0_sum0));
  if (&steps[1:0] && added) assert (beat2 == $signed(beat_score));
`else
  if (added) assert (beat1 == $signed(beat_score));
`endif

  // A group's score.
  assert (added || beat_score == 0);
  assert (count < `BEATS);
  assert (is_last ? added && beats == 0 && count == `BEATS - 1 : count + added == beats);
  assert (wide_running >= -MOST * $signed({1'b0, count}));
  assert (wide_running <= (MOST - 1) * $signed({1'b0, count}));
  assert (restart ? count == 0 : $signed(group_score) == wide_running);
  if (ended) assert ($signed(group_score) == total1);

  // The CUSUM plus that. With fewer lanes, the adder is split and the verdict is registered.
`ifdef TREE_OF_8
  if (steps[0]) assert (balance1 == $signed(balance));
`else
  if (steps[0]) assert (balance1 == $signed({high_balance[7:1] - low_balance[7], low_balance[6:0]}));
  if (&steps[1:0]) assert (balance2 == $signed(balance));
  if (&steps[2:0] && balance3 < 0) assert (loses && !fills);
  if (&steps[2:0] && balance3 > 4095) assert (fills && !loses);
`endif
end

// The CUSUM saturates at both ends, and a stall changes neither it nor the outputs.
wire signed [31:0] judged = `SLOTS == 8 ? balance1 : balance3;
reg started = 0;
always @(posedge clk) begin
  started <= 1;
  if (started && $past(&steps[2:0] && enable && verdict_ready && !rst)) begin
    if ($signed($past(judged)) < 0) assert (cusum == 0 && !trusted);
    if ($signed($past(judged)) > 4095) assert (cusum == 4095 && trusted);
  end
  if (started && $past(!enable && !rst))
    assert ($stable({cusum, trusted, out_valid, out_estimate, out_trusted}));
end

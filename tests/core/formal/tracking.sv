// No accumulator of the tracker overflows, whatever its inputs. Each of these modules is put inside
// the generated one that it is named for, and sees its registers. The phase and the frequency are
// fractions of a cycle, so they wrap by design.

// The accumulators of the level, the rate, sigma and the whiteness CUSUM.
module accumulator_checks #(parameter SUM_BITS = 1, STEP_BITS = 1, TOP_BITS = 1, BITS = 1) (
  input clk, rst, enable, restart,
  input signed [SUM_BITS-1:0] total,
  input signed [STEP_BITS-1:0] step,
  input [TOP_BITS-1:0] limited
);
  localparam signed [47:0] MOST = (48'sd1 << BITS) - 1;
  wire signed [47:0] held = total < 0 ? 48'sd0 : total > MOST ? MOST : total;
  wire signed [47:0] exact = held == total ? held + step : held;

  reg stepped = 0;
  always @(posedge clk) begin
    stepped <= enable && !rst && !restart;
    if (stepped) begin
      assert (total == $past(exact));
      assert (limited == $past(held) >> BITS - TOP_BITS);
    end
  end
endmodule

// The sums over a dwell, and the timer that ends it.
module sequencer_checks #(parameter SUM_BITS = 19, TIMER_BITS = 14, DWELL_BITS = 11) (
  input clk, rst, enable, time_is_up, moving, dwell_ends, step_counting, counting_of_index,
  input [DWELL_BITS-1:0] step_dwell_mask,
  input [7:0] crossings,
  input signed [8:0] turns,
  input signed [TIMER_BITS-1:0] elapsed,
  input signed [31:0] step_length, length_of_index,
  input signed [7:0] phase_score, level_score,
  input signed [SUM_BITS-1:0] phase_sum, level_sum
);
  localparam signed [31:0] LONGEST = 1 << DWELL_BITS;
  wire signed [31:0] within_dwell = elapsed[DWELL_BITS-1:0];
  wire [8:0] size_of_turns = turns < 0 ? -turns : turns;
  wire cleared = elapsed < 0 || dwell_ends;

  // The sums again, too wide to overflow, and the number of their terms.
  reg signed [31:0] exact_phase = 0, exact_level = 0, terms = 0;
  always @(posedge clk) if (enable) begin
    exact_phase <= cleared ? 0 : exact_phase + phase_score;
    exact_level <= cleared ? 0 : exact_level + level_score;
    terms <= cleared ? 0 : terms + 1;
  end

  always @* begin
    assert (phase_sum == exact_phase && level_sum == exact_level);
    assert (elapsed >= -32 && elapsed <= step_length + (moving ? 2 : time_is_up ? 1 : 0));
    assert (crossings <= 128 && turns >= -128 && turns <= 128);

    // Why that holds, for the induction.
    assert (elapsed == -32 || step_length == length_of_index);
    assert (elapsed == -32 || step_counting == counting_of_index);
    assert (!moving || elapsed > 0);
    assert (terms >= 0 && terms <= LONGEST);
    if (elapsed > 0 && within_dwell == 0) assert (dwell_ends);
    if (!cleared) assert (terms <= within_dwell);
    if (step_counting) assert (step_dwell_mask == 127);
    if (step_counting && elapsed > 0 && elapsed[6:0] == 0) assert (dwell_ends);
    if (step_counting && !cleared)
      assert (crossings <= elapsed[6:0] && size_of_turns <= elapsed[6:0]);
    assert (exact_phase >= -(terms <<< 7) && exact_phase <= (terms <<< 7) - terms);
    assert (exact_level >= -(terms <<< 7) && exact_level <= (terms <<< 7) - terms);
  end
endmodule

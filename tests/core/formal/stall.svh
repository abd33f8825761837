// A stall changes none of a block's `REGISTERS. So a run with stalls passes through the same states
// as one without, and what is proved for `enable` held high holds for any `enable`.
reg started = 0;
always @(posedge clk) begin
  started <= 1;
  if (started && $past(!enable && !rst)) assert ($stable({`REGISTERS}));
end

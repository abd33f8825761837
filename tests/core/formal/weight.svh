// A weight's accumulator never wraps. This goes inside the generated module, and sees its registers.
// It takes any gradient up to `LARGEST, and an update at least once in each block of samples.
localparam signed [31:0] RANGE = 1 << ($bits(total) - 2);
reg [7:0] since = 0;  // gradients since the last update
reg stepped = 0;
wire signed [31:0] sum = $signed(total), growth = since * `LARGEST;
wire signed [31:0] exact = sum + $signed(step);

always @* begin
  assume ($signed(gradient) <= `LARGEST && $signed(gradient) >= -`LARGEST);
  assume (update || since < `BLOCK - 1);
  assert (since < `BLOCK);
  assert (sum < RANGE + growth && sum >= -RANGE - growth);
end

always @(posedge clk) begin
  if (rst) since <= 0;
  else if (enable) since <= update ? 0 : since + 1;
  stepped <= enable && !rst;
  if (stepped) assert (sum == $past(exact));
end

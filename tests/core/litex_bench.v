// Streams codes.hex through litex_soc.py's SoC: BEATS with stalls on both sides, and then, with the
// bypass register set, as many with none. The macros are the registers' addresses.
`timescale 1ns / 1ps

module bench;
  localparam BEATS = 700;
  reg clk = 0, rst = 1, offers = 0, takes = 0, calm = 0, cycle = 0, writes = 0;
  reg [29:0] address = 0;
  reg [31:0] codes [0:2*BEATS-1];
  integer sent = 0, got = 0, limit = 0, waits = 0, clocks = 0;
  wire sink_valid = offers && sent < limit;
  wire sink_ready, source_valid, source_last, ack;
  wire [31:0] result, read_data;

  soc soc (
    .clk(clk), .rst(rst),
    .sink_valid(sink_valid), .sink_ready(sink_ready), .sink_last(sent % 10 == 9),
    .sink_payload(codes[sent % (2 * BEATS)]),
    .source_valid(source_valid), .source_ready(takes), .source_last(source_last),
    .source_payload(result),
    .bus_adr(address), .bus_dat_w(32'd1), .bus_dat_r(read_data), .bus_sel(4'hf), .bus_cyc(cycle),
    .bus_stb(cycle), .bus_ack(ack), .bus_we(writes), .bus_cti(3'd0), .bus_bte(2'd0), .bus_err()
  );

  always #5 clk = ~clk;
  always @(posedge clk) begin
    clocks <= clocks + 1;
    offers <= calm || $random % 4 != 0;
    takes <= calm || (clocks % 200 < 120 && $random % 3 != 0);  // long enough to fill the FIFO
    if (sink_valid && sink_ready) sent <= sent + 1;
    if (sink_valid && !sink_ready && calm) waits <= waits + 1;
    if (source_valid && takes) begin
      $display("beat %h %0d", result, source_last);
      got <= got + 1;
    end
    if (clocks == 20 * BEATS) $finish;
  end

  task access(input [29:0] register, input write);
    begin
      repeat (4) @(posedge clk);
      {address, writes, cycle} <= {register, write, 1'b1};
      @(posedge clk);
      while (!ack) @(posedge clk);
      cycle <= 0;
    end
  endtask

  initial begin
    $readmemh("codes.hex", codes);
    repeat (4) @(posedge clk);
    rst <= 0;
    repeat (4) @(posedge clk);
    limit <= BEATS;
    wait (got == BEATS) calm <= 1;
    access(`BYPASS, 1);
    repeat (4) @(posedge clk);
    limit <= 2 * BEATS;
    wait (got == 2 * BEATS) access(`SAMPLES, 0);
    $display("samples %0d", read_data);
    access(`TRUSTED, 0);
    $display("trusted %0d\nwaits %0d", read_data, waits);
    $finish;
  end
endmodule

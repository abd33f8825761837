// A top level with a serial line on standard input and output, and an ADC that plays adc.hex.
// Each pair of input bytes is one byte's time on the line: "s" sends the second, "i" idles, and
// "f" takes no time but ends the line of output. "c" starts or stops the ADC's clock.
`timescale 1ns / 1ps

module simulated_board;
  localparam real BIT = 1.0e9 / `BAUD;

  reg oscillator = 0, rx = 1, adc_runs = 1;
  always #(500.0 / `OSCILLATOR_MHZ) oscillator = ~oscillator;
`ifdef ADC_MHZ
  reg adc_clock = 0;
  always #(500.0 / `ADC_MHZ) adc_clock = ~adc_clock & adc_runs;
`else
  wire adc_clock;
`endif

  reg [`IN_BITS-1:0] words [0:`WORDS-1];
  integer place = 0;
  initial $readmemh("adc.hex", words);
  always @(negedge adc_clock) place <= (place + 1) % `WORDS;

  wire [`IN_BITS-1:0] adc_data = words[place];
  wire uart_rx = rx, bypass_n = 0;
  wire tx, out_clock, out_valid;
  `TOP top (
`ifdef HAS_BYPASS
    .bypass_n(bypass_n),
`endif
    .oscillator(oscillator), .adc_clock(adc_clock), .adc_data(adc_data), .out_code(),
    .out_clock(out_clock), .out_valid(out_valid), .uart_rx(uart_rx), .uart_tx(tx)
  );

  reg [7:0] command, sent, received;
  always begin
    command = $fgetc(32'h8000_0000);
    sent = $fgetc(32'h8000_0000);
    case (command)
      "s": for (integer i = 0; i < 10; i++) begin
        rx = {1'b1, sent, 1'b0} >> i;
        #(BIT);
      end
      "i": #(10 * BIT);
      "c": adc_runs = sent != 0;
      "f": begin
        $display(" %b", out_valid);
        $fflush;
      end
      default: begin
        $finish;
        #1;
      end
    endcase
  end

  always begin
    @(negedge tx) #(BIT / 2);
    repeat (8) #(BIT) received = {tx, received[7:1]};
    #(BIT) $write("%h", received);
  end
endmodule

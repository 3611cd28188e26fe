// iBDD and its table decoders on a square product code, as docs/vectors.md describes them.
// It reads only the LLR codes and the thresholds, computes all else, and compares that with the vectors.
// Run it in the vectors' folder. The parameters come from the manifest; the syndrome must fit a table.
module ibdd_cr_bench;
  parameter N = 31, K = 21, T = 2, EXTENDED = 0, V = 5, POLYNOMIAL = 37;
  parameter B = 3, SOFT = 20, PLAIN = 4, FRAMES = 1;
  localparam HALVES = SOFT + PLAIN, STATES = HALVES + 1, S = T * V + EXTENDED, M = N - EXTENDED;
  localparam FAILURE = 4'hf;

  reg [K-1:0] message [0:FRAMES*K-1];
  reg [N-1:0] codeword [0:FRAMES*N-1];
  reg [N-1:0] decoded [0:FRAMES*N-1];
  reg [B-1:0] llrs [0:FRAMES*N*N-1];
  reg [B-1:0] disagree [0:SOFT-1];
  reg [B-1:0] fail [0:SOFT-1];
  reg [N-1:0] bits [0:FRAMES*STATES*N-1];
  reg [S-1:0] row_syndromes [0:FRAMES*STATES*N-1];
  reg [S-1:0] column_syndromes [0:FRAMES*STATES*N-1];
  reg [3:0] row_outcomes [0:FRAMES*HALVES/2*N-1];
  reg [3:0] column_outcomes [0:FRAMES*HALVES/2*N-1];
  reg [8:0] half_iterations [0:FRAMES-1];

  // BDD is a table from each syndrome of up to T errors to those errors.
  reg [V-1:0] alpha_to [0:2**V-2];
  reg [S-1:0] syndrome_of_bit [0:N-1];
  reg [N-1:0] errors_of [0:2**S-1];
  reg [3:0] outcome_of [0:2**S-1];

  task build_tables;
    integer i, j, weight, syndrome;
    reg [V:0] power;
    reg [S-1:0] further;
    begin
      power = 1;
      for (i = 0; i < 2**V - 1; i = i + 1) begin
        alpha_to[i] = power;
        power = power << 1;
        if (power[V]) power = power ^ POLYNOMIAL;
      end
      for (i = 0; i < N; i = i + 1) begin
        syndrome_of_bit[i] = EXTENDED << T * V;
        for (j = 0; j < T && i < M; j = j + 1)
          syndrome_of_bit[i][j*V+:V] = alpha_to[(2 * j + 1) * (M - 1 - i) % (2**V - 1)];
      end
      for (syndrome = 0; syndrome < 2**S; syndrome = syndrome + 1) outcome_of[syndrome] = FAILURE;
      outcome_of[0] = 0;
      errors_of[0] = 0;
      for (weight = 1; weight <= T; weight = weight + 1)
        for (syndrome = 0; syndrome < 2**S; syndrome = syndrome + 1)
          if (outcome_of[syndrome] == weight - 1)
            for (i = 0; i < N; i = i + 1) begin
              further = syndrome ^ syndrome_of_bit[i];
              if (outcome_of[further] == FAILURE) begin
                outcome_of[further] = weight;
                errors_of[further] = errors_of[syndrome] | 1 << i;
              end
            end
    end
  endtask

  function [S-1:0] syndrome_of(input [N-1:0] word);
    integer i;
    begin
      syndrome_of = 0;
      for (i = 0; i < N; i = i + 1) if (word[i]) syndrome_of = syndrome_of ^ syndrome_of_bit[i];
    end
  endfunction

  reg [N-1:0] rows [0:N-1];
  reg [N-1:0] columns [0:N-1];
  reg [S-1:0] syndromes [0:2*N-1];  // of the rows, then of the columns
  reg is_codeword;
  integer frame, half, ran, mismatches = 0, vetoes = 0, weak_flips = 0;

  task compare(input [8*16-1:0] name, input integer address, input [N-1:0] computed, input [N-1:0] stored);
    if (computed !== stored || ^stored === 1'bx) begin
      if (mismatches == 0) $display("%0s[%0d] is %h, not %h", name, address, stored, computed);
      mismatches = mismatches + 1;
    end
  endtask

  task put(input integer row, input integer column, input value);
    begin
      rows[row][column] = value;
      columns[column][row] = value;
    end
  endtask

  task find_syndromes;
    integer word;
    begin
      is_codeword = 1;
      for (word = 0; word < N; word = word + 1) begin
        syndromes[word] = syndrome_of(rows[word]);
        syndromes[N+word] = syndrome_of(columns[word]);
        if (syndromes[word] != 0 || syndromes[N+word] != 0) is_codeword = 0;
      end
    end
  endtask

  task check_codeword;
    integer row, column;
    begin
      for (row = 0; row < N; row = row + 1)
        for (column = 0; column < N; column = column + 1) put(row, column, codeword[frame*N+row][column]);
      find_syndromes;
      compare("codeword", frame * N, 1, is_codeword);
      for (row = 0; row < K; row = row + 1)
        compare("message", frame * K + row, rows[row][K-1:0], message[frame*K+row]);
    end
  endtask

  task load_signs;
    integer row, column;
    for (row = 0; row < N; row = row + 1)
      for (column = 0; column < N; column = column + 1) put(row, column, llrs[(frame*N+row)*N+column][B-1]);
  endtask

  task check_state(input integer state);
    integer word, at;
    for (word = 0; word < N; word = word + 1) begin
      at = (frame * STATES + state) * N + word;
      compare("bits", at, rows[word], bits[at]);
      compare("row_syndromes", at, syndromes[word], row_syndromes[at]);
      compare("column_syndromes", at, syndromes[N+word], column_syndromes[at]);
    end
  endtask

  task check_outcomes;
    integer word, at;
    for (word = 0; word < N; word = word + 1) begin
      at = (frame * HALVES / 2 + half / 2) * N + word;
      if (half % 2) compare("column_outcomes", at, outcome_of[syndromes[N+word]], column_outcomes[at]);
      else compare("row_outcomes", at, outcome_of[syndromes[word]], row_outcomes[at]);
    end
  endtask

  task decode_word(input integer word);
    integer i, row, column;
    reg [S-1:0] syndrome;
    reg [N-1:0] found;
    reg [B-1:0] llr, magnitude;
    reg has_failed, value;
    begin
      syndrome = syndromes[half%2*N+word];
      has_failed = outcome_of[syndrome] == FAILURE;
      found = (half % 2 ? columns[word] : rows[word]) ^ (has_failed ? 0 : errors_of[syndrome]);
      for (i = 0; i < N; i = i + 1) begin
        row = half % 2 ? i : word;
        column = half % 2 ? word : i;
        llr = llrs[(frame*N+row)*N+column];
        magnitude = llr % 2**(B - 1);
        if (half >= SOFT) value = found[i];
        else if (has_failed) value = llr[B-1] ^ (magnitude < fail[half]);
        else value = magnitude < disagree[half] ? found[i] : llr[B-1];
        vetoes = vetoes + (!has_failed && value != found[i]);
        weak_flips = weak_flips + (has_failed && half < SOFT && value != llr[B-1]);
        put(row, column, value);
      end
    end
  endtask

  task check_frame;
    integer word;
    begin
      check_codeword;
      load_signs;
      find_syndromes;
      check_state(0);
      ran = 0;
      for (half = 0; half < HALVES; half = half + 1) begin
        check_outcomes;
        if (!is_codeword) begin
          for (word = 0; word < N; word = word + 1) decode_word(word);
          find_syndromes;
          ran = ran + 1;
        end
        check_state(half + 1);
      end
      compare("half_iterations", frame, ran, half_iterations[frame]);
      for (word = 0; word < N; word = word + 1)
        compare("decoded", frame * N + word, rows[word], decoded[frame*N+word]);
    end
  endtask

  initial begin
    $readmemh("message.hex", message);
    $readmemh("codeword.hex", codeword);
    $readmemh("decoded.hex", decoded);
    $readmemh("llrs.hex", llrs);
    if (SOFT) $readmemh("disagree.hex", disagree);
    if (SOFT) $readmemh("fail.hex", fail);
    $readmemh("bits.hex", bits);
    $readmemh("row_syndromes.hex", row_syndromes);
    $readmemh("column_syndromes.hex", column_syndromes);
    $readmemh("row_outcomes.hex", row_outcomes);
    $readmemh("column_outcomes.hex", column_outcomes);
    $readmemh("half_iterations.hex", half_iterations);
    build_tables;
    for (frame = 0; frame < FRAMES; frame = frame + 1) check_frame;
    if (mismatches) $fatal(1, "%0d mismatches", mismatches);
    $display("MATCH: %0d vetoes, %0d weak flips", vetoes, weak_flips);
    $finish;
  end
endmodule

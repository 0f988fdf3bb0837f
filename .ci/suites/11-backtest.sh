# Holds the adaptive model to its targets on public traces, which are too large to keep here.
. .ci/tools.sh
need_traces backtest

# The last column is the pinball loss of claumon's own code on that run.
while read -r trace window step reference; do
  "$FOREPACE_BIN" backtest "$traces/$trace.csv" --window "$window" --step "$step" --model adaptive --json |
    jq -c --arg run "$trace $window" --argjson reference "$reference" \
      '.models.adaptive | {run: $run, ratio: (.pinball / $reference), coverage80, above_p99}'
done >target/backtest.jsonl <<'RUNS'
coding-agent 5h 5m 0.1268
coding-agent 1h 1m 0.1487
servegen-small 5h 10m 0.0314
nab-elb 5h 5m 0.0538
azure-llm-code 1m 1s 0.1241
azure-llm-conv 1m 1s 0.0371
RUNS
cat target/backtest.jsonl

jq --slurp --exit-status '
  {
    "six runs": (length == 6),
    "geometric mean ratio at most 0.70": (map(.ratio | log) | add / length | exp <= 0.70),
    "each ratio at most 0.85": all(.ratio <= 0.85),
    "each coverage from 0.75 to 0.86": all(.coverage80 >= 0.75 and .coverage80 <= 0.86),
    "mean above_p99 at most 0.02": (map(.above_p99) | add / length <= 0.02)
  } | ., all' target/backtest.jsonl

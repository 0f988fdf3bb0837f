# Holds the built-in policy to its targets on public traces, which are too large to keep here.
. .ci/tools.sh
need_traces scenarios

export traces reports=target/governing
rm -rf "$reports" && mkdir -p "$reports"

# simulate NAME SCENARIO TRACE FLAG...: it fails if one of the scenario's own expectations is not met.
simulate() {
  local report=$reports/$2-$3-$1.json
  "$FOREPACE_BIN" simulate "$2" --trace "$traces/$3.csv" --json "${@:4}" >"$report" ||
    { jq -c '{run: input_filename, unmet: (.expectations[] | select(.met | not))}' "$report" && false; }
}
export -f simulate

# The longest runs come first, and each has only the strategies that a check reads.
runs() {
  local trace flags headroom kind
  local rivals=forepace,urgent_alone,first_come,token_bucket,fixed_reserve,linear_reserve
  while read -r trace flags; do
    case $trace in coding-agent | servegen-small | azure-llm-code)
      echo "fixed replay $trace $flags --strategy $rivals" ;;
    esac
    for headroom in 1 2 4; do
      echo "$headroom mixed $trace $flags --headroom $headroom --strategy forepace,urgent_alone,steep_reserve,clairvoyant"
    done
    case $trace in azure-*)
      for kind in bucket rolling; do
        echo "$kind replay $trace $flags --kind $kind --strategy forepace,urgent_alone"
      done ;;
    esac
  done <<'TRACES'
coding-agent --window 5h
servegen-small --window 5h --bin 10m
azure-llm-conv --window 1m
azure-llm-code --window 1m
nab-elb --window 5h --bin 5m
TRACES
}
expectations_met=true
runs | xargs -L 1 -P "$(nproc)" bash -c 'simulate "$@"' _ || expectations_met=false

jq --null-input --exit-status --argjson expectations_met $expectations_met '
  def mean(figure): map(figure) | add / length;
  def above_alone(figure): (.forepace.urgent | figure) - (.urgent_alone.urgent | figure);
  def delay($strategy): .[$strategy].job_delay - .clairvoyant.job_delay;

  [inputs | .strategies + {run: (input_filename | split("/") | last)}] as $all
  | def runs($pattern): $all | map(select(.run | test($pattern)));
  {
    mixed: (runs("^mixed") | {
      runs: length,
      late_above_alone: mean(above_alone(.late)),
      delay_above_clairvoyant: mean(delay("forepace")),
      steep_delay_above_clairvoyant: mean(delay("steep_reserve"))
    }),
    fixed_late: (runs("fixed") | map(del(.run)) | . as $runs
      | .[0] | with_entries(.key as $strategy | .value = ($runs | mean(.[$strategy].urgent.late)))),
    bucket_p99_above_alone: (runs("bucket") | map(above_alone(.wait_p99_seconds))),
    rolling_p99_above_alone: (runs("rolling") | map(above_alone(.wait_p99_seconds)))
  } | ., ({
    "every run meets the expectations of its scenario": $expectations_met,
    "mixed: fifteen runs": (.mixed.runs == 15),
    "mixed: urgent work is late at most 0.5 points more than alone": (.mixed.late_above_alone <= 0.005),
    "mixed: jobs lose at most a third of what they lose to a steep reserve":
      (.mixed | .delay_above_clairvoyant <= .steep_delay_above_clairvoyant / 3),
    "fixed: urgent work is late less than under any simple rival":
      (.fixed_late | .forepace < (del(.forepace, .urgent_alone) | [.[]] | min)),
    "bucket: urgent P99 wait within 3 s of alone": (.bucket_p99_above_alone | length == 2 and max <= 3),
    "rolling: urgent P99 wait within 15 s of alone": (.rolling_p99_above_alone | length == 2 and max <= 15)
  } | ., all)' "$reports"/*.json

# Holds the built-in policy to its targets on public traces, which are too large to keep here.
. .ci/tools.sh
need_traces scenarios

# The scenario's own expectations are the targets for each trace; it fails if one is not met.
replay() {
  local trace=$1
  shift
  "$FOREPACE_BIN" simulate replay --trace "$traces/$trace.csv" --json "$@" >"target/governing-$trace.json" ||
    { jq .expectations "target/governing-$trace.json" && false; }
}
replay coding-agent --window 5h &
longest=$!
trap 'kill $longest 2>/dev/null || true' EXIT
replay azure-llm-code --window 1m
replay servegen-small --window 5h --bin 10m
wait $longest

jq --slurp --exit-status '
  map(.strategies | map_values(.urgent.late)) | . as $runs
  | [$runs[0] | keys[] | {key: ., value: ([$runs[][.]] | add / length)}] | from_entries
  | {"mean share of urgent cost that waited for a reset": .},
    .forepace < (del(.forepace, .urgent_alone, .steep_reserve, .clairvoyant) | [.[]] | min)
' target/governing-{coding-agent,azure-llm-code,servegen-small}.json

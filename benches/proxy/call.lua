-- For wrk: the same chat request again and again, and the result as one line of JSON.
wrk.method = "POST"
wrk.headers["content-type"] = "application/json"
wrk.headers["authorization"] = "Bearer sk-local"
wrk.body = '{"model":"gpt-4o","max_tokens":100,"messages":[{"role":"user","content":"'
  .. string.rep("word ", 200) .. '"}]}'

function done(summary, latency)
  local errors = summary.errors
  print(string.format('{"calls":%d,"seconds":%f,"median":%d,"p99":%d,"failed":%d}',
    summary.requests, summary.duration / 1e6, latency:percentile(50), latency:percentile(99),
    errors.connect + errors.read + errors.write + errors.status + errors.timeout))
end

#!/bin/sh
# The whole loop with curl alone: a metamodel of a queue's waiting time. awk is the simulator.
# Start `doe serve` first.
set -eu

API=${DOE_URL:-http://127.0.0.1:8000}/v1
send() { curl -sS --fail-with-body -X "$1" "$API/$2" -H 'Content-Type: application/json' -d "${3-}"; }
# The first value with that name. With jq installed, use that instead.
field() { grep -o "\"$1\":[^,}]*" | head -n 1 | cut -d : -f 2 | tr -d '"'; }

created=$(send POST experiments '{
  "factors": [{"name": "traffic", "low": 0.1, "high": 0.9}],
  "responses": [{"name": "wait"}],
  "design": {"method": "sequential_kriging", "max_scenarios": 19}
}')
study=experiments/$(echo "$created" | field id)

while :; do
  next=$(send POST "$study/next" '{"wait_seconds": 25}')
  case $(echo "$next" | field status) in
    ready) ;;
    waiting | paused) sleep 1; continue ;;
    finished) break ;;
    *) echo "$next" >&2; exit 1 ;;
  esac
  run=$(echo "$next" | field id)
  wait=$(echo "$next" | field traffic | LC_ALL=C awk '{ printf "%.15g", $1 / (1 - $1) }')
  send PUT "$study/runs/$run/result" "{\"outputs\": {\"wait\": $wait}}" >/dev/null
done

model=metamodels/$(send POST "$study/metamodels" '{"kind": "kriging"}' | field id)
echo "verdict: $(send GET "$model/diagnostics" | field verdict)"
echo "wait at 0.7: $(send POST "$model/predictions" '{"points": [{"traffic": 0.7}]}' | field mean)"

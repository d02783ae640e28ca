#!/usr/bin/env bash
# test-healing.sh TREEGRAFT MULTI30K_FOLDER [FAULT:STAGE]...
#
# Runs a pipeline on three hosts in network namespaces. In each run, one host is killed, frozen or cut off
# as a stage begins, and the results must be those of one machine. The faults are kill, freeze and cut.
# With none listed, each is tried in every stage. It needs root, iproute2, nftables and procps.
set -euo pipefail

data=$(realpath "${2:?give the folder of Multi30k}")
# shellcheck source=scripts/namespaces.sh
source "$(dirname "$0")/namespaces.sh"

cases=("${@:3}")
[[ ${#cases[@]} -gt 0 ]] || cases=({kill,freeze,cut}:{extract,export,lm,selection,reordering,tune,test,report})

# Only a dependency grammar has a reordering stage, and it has no rule selection.
write_dependency_pipeline() {
  zcat "$data/train.fr.conllu.gz" | awk -v RS= -v ORS='\n\n' 'NR <= 6000' >train.fr.conllu
  for set in dev test; do
    zcat "$data/$set.fr.conllu.gz" | awk -v RS= -v ORS='\n\n' 'NR <= 150' >"$set.fr.conllu"
  done
  sed '/^selection/d; s/ghkm/wf-dep2str/; s/moses/jsonl/; s/fr\.ptb/fr.conllu/; s/target_trees[^,]*, //' \
    p.toml >dependency.toml
}

# check FAULT STAGE
check() {
  local pipeline=p.toml
  [[ $2 != reordering ]] || pipeline=dependency.toml
  [[ -d $pipeline.alone ]] || ./treegraft -q run $pipeline --work $pipeline.alone
  rm -rf p.work log
  mkfifo lines
  # Many checkpoints make extraction long enough to disturb, once it has something to resume from.
  local every=10m victim='' is_done='' start=$SECONDS line
  [[ $2 != extract ]] || every=5ms
  ip netns exec "$hub" ./treegraft run $pipeline --work p.work --cluster cluster.toml \
    --checkpoint-every "$every" 2>lines &
  local launcher=$!
  find_victim() { victim=$(host_id 2); }
  while IFS= read -r line; do
    echo "$line" >>log
    [[ $line != "building the table"* ]] || wait_for find_victim
    [[ -z $is_done && -n $victim && ($2 == extract || $line == "== $2"*) ]] || continue
    [[ $2 != extract ]] || wait_for test -f p.work/table/checkpoint.json
    # A short stage would otherwise be over before the fault.
    kill -STOP "$launcher"
    case $1 in
      kill) kill -KILL "$victim" ;;
      freeze) kill -STOP "$victim" ;;
      cut) cut_off_host 2 ;;
      *) fail "$1 is no fault; give kill, freeze or cut" ;;
    esac
    kill -CONT "$launcher"
    is_done=yes
  done <lines
  rm lines
  wait "$launcher" || fail "$1 in $2: the run failed"
  reconnect_host 2
  local struck
  struck=$(sed -n '/^== /h; /^warning: host/{x;p;q}' log)
  [[ $struck == "== $2"* ]] || fail "$1 in $2: no loss was reported in that stage"
  [[ $1 != cut ]] || grep -q "Going on without host ${hosts[1]} " log || fail "$1 in $2: the host was kept"
  [[ $(results p.work) == "$(results $pipeline.alone)" ]] ||
    fail "$1 in $2: the results differ from one machine's"
  [[ -z $(host_ids) ]] || fail "$1 in $2: a process was left behind"
  echo "ok: $1 in $2, done in $((SECONDS - start)) s: $(grep '^warning: host' log | tail -1)"
}

write_pipeline "$data"
write_dependency_pipeline
make_network 3
{
  echo "launcher = 'ip netns exec {name}'"
  for n in 1 2 3; do printf "[[host]]\nname = '%s'\naddress = '%s'\n" "${hosts[n - 1]}" "$net.$n"; done
} >cluster.toml
for case in "${cases[@]}"; do check "${case%:*}" "${case#*:}"; done

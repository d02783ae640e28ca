#!/usr/bin/env bash
# test-hosts.sh TREEGRAFT [CORPUS_FOLDER]
#
# Tests a cluster of three hosts in network namespaces: started by a command template and through
# sshd, then with a full disk. With no retries, a host that is killed, cut off, missing or mismatched
# must end the run.
# It needs root, iproute2, nftables, openssh-server and procps. The corpus folder holds
# train.{fr,en,align}.gz; without one, a corpus is grown from the demo's.
set -euo pipefail

demo=$(realpath "$(dirname "$0")/../pipelines/demo")
data=${2:+$(realpath "$2")}
# shellcheck source=scripts/namespaces.sh
source "$(dirname "$0")/namespaces.sh"
require openssh-server ssh /usr/sbin/sshd

start_sshds() {
  ssh-keygen -q -t ed25519 -N '' -f host_key
  ssh-keygen -q -t ed25519 -N '' -f user_key
  echo "$net.* $(cat host_key.pub)" >known_hosts
  mkdir -p /run/sshd
  for n in 1 2 3; do
    ip netns exec "${hosts[n - 1]}" /usr/sbin/sshd -f /dev/null -h "$work/host_key" \
      -o "ListenAddress=$net.$n" -o "AuthorizedKeysFile=$work/user_key.pub" -o StrictModes=no \
      -o PasswordAuthentication=no -o KbdInteractiveAuthentication=no -o UsePAM=yes -o PidFile=none
  done
}

# write_cluster template|ssh [KEYS OF THE THIRD HOST]
write_cluster() {
  echo "retries = 0"
  if [[ $1 == ssh ]]; then
    echo "launcher = 'ssh'"
    echo "ssh_options = ['-F', '/dev/null', '-i', 'user_key', '-o', 'UserKnownHostsFile=known_hosts']"
  else
    echo "launcher = 'ip netns exec {name}'"
  fi
  for n in 1 2 3; do
    printf "[[host]]\naddress = '%s'\n" "$net.$n:2101"
    [[ $1 == ssh ]] || echo "name = '${hosts[n - 1]}'"
  done
  echo "${2:-}"
} >cluster.toml

on_cluster() { ip netns exec "$hub" ./treegraft "$@" --cluster cluster.toml 2>log; }
digest() { ./treegraft -q export "$@" --format moses | b2sum; }

check_same_bytes() {
  write_cluster "$1"
  on_cluster "${extract[@]}" --out table --rebuild || fail "$1: the run failed"
  local load
  load=$(sed -n 's/.*busiest at \([0-9.]*\) times.*/\1/p' log)
  awk "BEGIN { exit !($load <= 1.2) }" || fail "$1: a worker had $load times the mean load"
  [[ $(digest table) == "$expected" ]] || fail "$1: the table differs from one thread's"
  [[ $(on_cluster export table --format moses | b2sum) == "$expected" ]] || fail "$1: the export differs"
  echo "ok: started by $1, the same bytes as one thread; the busiest worker at $load of the mean"
}

# Keeps sending junk to the first host while the third is slow to start.
check_stray() {
  write_cluster template "launcher = \"sh -c 'sleep 2; exec ip netns exec {name} {command}'\""
  on_cluster "${extract[@]}" --out table --rebuild &
  local launcher=$!
  for _ in 1 2 3; do
    wait_for ip netns exec "$hub" bash -c "head -c 9999 /dev/urandom >/dev/tcp/$net.1/2101" 2>/dev/null
  done
  wait "$launcher" || fail "junk stopped the run"
  [[ $(digest table) == "$expected" ]] || fail "junk changed the table"
  echo "ok: stray connections change nothing"
}

kill_third() { signal_host 3 KILL; }
cut_off_third() { cut_off_host 3; }

# check_fault NAME CAUSE [ACTION TO TAKE DURING THE RUN]
check_fault() {
  rm -f small/checkpoint.json
  # A checkpoint after every pair makes the run long enough to interrupt.
  on_cluster "${extract[@]}" --out small --checkpoint-every 0s &
  local launcher=$!
  if [[ -n ${3:-} ]]; then
    wait_for test -f small/checkpoint.json
    "$3"
  fi
  local start=$SECONDS
  ! wait "$launcher" || fail "$1: the run succeeded"
  local took=$((SECONDS - start))
  ((took < 30)) || fail "$1: the run took $took s to end"
  grep -Eq "^error: host [^:]*$net.3:2101\)? $2" log || fail "$1: the message lacks the host or the cause"
  [[ -z $(host_ids) ]] || fail "$1: a process was left behind"
  ./treegraft verify small >/dev/null || fail "$1: the old table is damaged"
  [[ $(digest small) == "$small" ]] || fail "$1: the old table changed"
  reconnect_host 3
  echo "ok: $1, ended in $took s: $(grep '^error' log)"
}

check_full_disk() {
  mkdir disk
  # shellcheck disable=SC2016 # The inner shell expands its own arguments.
  unshare --mount bash -ec '
    mount -t tmpfs -o size=2m tmpfs disk
    cp -r small disk/table
    ! ./treegraft "$@" --out disk/table 2>log || exit 1
    cp -r disk/table after_full_disk' - "${extract[@]}" || fail "a full disk was not noticed"
  grep -q "cannot write .*No space left" log || fail "a full disk gave no clear error"
  [[ $(digest after_full_disk) == "$small" ]] || fail "a full disk changed the old table"
  echo "ok: a full disk keeps the old table"
}

seed=(--source-trees "$demo/train.fr.ptb" --target-trees "$demo/train.en.ptb" --align "$demo/train.align")
if [[ -n $data ]]; then
  files=(--source "$data/train.fr.gz" --target "$data/train.en.gz" --align "$data/train.align.gz")
else
  ./treegraft generate "${seed[@]}" --words 100000 --out grown
  files=(--source grown.source.zst --target grown.target.zst --align grown.align.zst)
fi
extract=(extract --grammar hiero "${files[@]}")
./treegraft -q "${extract[@]}" --out alone --threads 1
./treegraft -q extract --grammar hiero "${seed[@]}" --out small
expected=$(digest alone) small=$(digest small)
cp treegraft other
echo >>other

make_network 3
start_sshds
check_same_bytes template
check_same_bytes ssh
check_stray
check_full_disk

write_cluster template "launcher = 'ip netns exec no-such-namespace'"
check_fault "a host that cannot start" "did not start"
write_cluster template "program = '$work/other'"
check_fault "another build" "runs another build"
write_cluster template
check_fault "a killed host" "died" kill_third
check_fault "a host that is cut off" "is cut off" cut_off_third
write_cluster ssh
cut_off_third
check_fault "an ssh host that never answers" "did not start"
check_fault "a killed ssh host" "died" kill_third
check_fault "an ssh host that is cut off" ".*is cut off" cut_off_third

on_cluster "${extract[@]}" --out small || fail "the rerun failed"
[[ $(digest small --sorted) == $(digest alone --sorted) ]] || fail "the rerun's table differs"
echo "ok: a rerun resumes and finishes"

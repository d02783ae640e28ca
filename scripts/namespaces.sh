# shellcheck shell=bash
# What the tests in network namespaces share. Sourcing this enters a new work folder, with a copy of the
# program that is the first argument. On exit, the folder goes, with the namespaces and all that ran in them.

fail() {
  echo "FAILED: $*" >&2
  [[ ! -f log ]] || cat log >&2
  exit 1
}

# require "DEBIAN PACKAGES" TOOL...
require() {
  for tool in "${@:2}"; do
    command -v "$tool" >/dev/null || fail "$tool is missing; install $1"
  done
}

wait_for() {
  for _ in {1..6000}; do
    ! "$@" || return 0
    sleep 0.02
  done
  fail "gave up waiting for: $*"
}

# The launcher has a namespace too, which holds the bridge. Nothing here can reach any other network.
hub=tg$$-hub
hosts=()
net=198.18.0

# make_network HOSTS
make_network() {
  ip netns add "$hub"
  ip -n "$hub" link add hub type bridge
  ip -n "$hub" address add "$net.254/24" dev hub
  ip -n "$hub" link set hub up
  ip -n "$hub" link set lo up
  for n in $(seq "$1"); do
    local host=tg$$-$n
    hosts+=("$host")
    ip netns add "$host"
    ip -n "$hub" link add "port$n" type veth peer name wire netns "$host"
    ip -n "$hub" link set "port$n" master hub up
    ip -n "$host" address add "$net.$n/24" dev wire
    ip -n "$host" link set wire up
    ip -n "$host" link set lo up
  done
}

# The host processes are told from any others by the path of this test's own copy.
host_ids() { pgrep -f "^$work/(treegraft|other) host" || true; }

host_id() { ip netns pids "${hosts[$1 - 1]}" | grep -Fx "$(host_ids)"; }

# signal_host NUMBER SIGNAL
signal_host() { kill "-$2" "$(host_id "$1")"; }

cut_off_host() {
  ip netns exec "${hosts[$1 - 1]}" nft 'add table inet cut
    add chain inet cut in { type filter hook input priority 0; policy drop; }
    add chain inet cut out { type filter hook output priority 0; policy drop; }'
}

reconnect_host() { ip netns exec "${hosts[$1 - 1]}" nft flush ruleset; }

clean_up() {
  for namespace in "$hub" "${hosts[@]}"; do
    ip netns pids "$namespace" 2>/dev/null | xargs -r kill -KILL 2>/dev/null || true
    ip netns delete "$namespace" 2>/dev/null || true
  done
  rm -rf "$work"
}

[[ -f ${1:-} ]] || fail "give the path of treegraft, as the head of $0 says"
[[ $EUID == 0 ]] || fail "making network namespaces needs root"
require "iproute2, nftables and procps" ip nft pgrep
work=$(mktemp -d)
trap clean_up EXIT
cp "$1" "$work/treegraft"
cd "$work" || exit

# write_pipeline CORPUS_FOLDER: a small system with every kind of stage but reordering, in p.toml.
write_pipeline() {
  take() { zcat "$1/$2.gz" | sed -n "1,$3p" >"$2"; }
  for file in fr en align fr.ptb en.ptb; do take "$1" "train.$file" 6000; done
  for file in {dev,test}.{fr,en,fr.ptb}; do take "$1" "$file" 150; done
  cat >p.toml <<'END'
corpus = [{ source_trees = "train.fr.ptb", source = "train.fr", target_trees = "train.en.ptb", target = "train.en", align = "train.align" }]
grammar = { kind = "ghkm" }
export = [{ format = "moses", sorted = true, output = "rules" }]
lm = [{ order = 4 }]
selection = {}
tune = { source = "dev.fr", source_trees = "dev.fr.ptb", references = ["dev.en"], iterations = 2, algorithm = "mert" }
test = { source = "test.fr", source_trees = "test.fr.ptb", references = ["test.en"] }
END
}

# results WORK_FOLDER: a digest of what that pipeline made.
results() { (cd "$1" && cat rules decoder.toml test.out lm0.* ./*.model) | b2sum; }

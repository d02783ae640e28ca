#!/usr/bin/env bash
# test-slurm.sh TREEGRAFT MULTI30K_FOLDER
#
# Starts a real Slurm with two nodes in network namespaces, and submits pipeline.sbatch to it. During the
# run a host is killed, and the job is suspended. The results must be those of one machine.
# It needs root, slurm-wlm, munge, iproute2, nftables and procps, and touches no Slurm of the machine's own.
set -euo pipefail

data=$(realpath "${2:?give the folder of Multi30k}")
sbatch_script=$(realpath "$(dirname "$0")/pipeline.sbatch")
# shellcheck source=scripts/namespaces.sh
source "$(dirname "$0")/namespaces.sh"
require "slurm-wlm and munge" slurmctld slurmd sbatch munged

export SLURM_CONF=$work/slurm.conf

# Each machine resolves its own name to 127.0.1.1, as on Debian.
write_host_names() {
  for name in head node1 node2; do
    printf '%s\n' "127.0.0.1 localhost" "$net.254 head" "$net.1 node1" "$net.2 node2" |
      sed "s/.* $name\$/127.0.1.1 $name/" >"hosts.$name"
  done
}

# start NAMESPACE NAME COMMAND...
start() {
  # shellcheck disable=SC2016 # The inner shell expands its own arguments.
  ip netns exec "$1" unshare --uts --mount \
    sh -ec 'hostname "$0"; mount --bind "hosts.$0" /etc/hosts; exec "$@"' "${@:2}"
}

slurm() { start "$hub" head "$@"; }

start_slurm() {
  cat >slurm.conf <<END
ClusterName=test
SlurmctldHost=head($net.254)
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool-%n
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd-%n.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd-%n.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=node[1-2] CPUs=2 RealMemory=2000
PartitionName=all Nodes=ALL Default=YES
END
  # With the other plugin, slurmd would ask systemd for a control group. This one stays unused.
  echo CgroupPlugin=cgroup/v1 >cgroup.conf
  write_host_names
  mkdir state spool-node1 spool-node2
  (umask 077 && head -c 128 /dev/urandom >munge.key)
  slurm munged --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munge.pid" --log-file="$work/munge.log" --seed-file="$work/munge.seed" 2>munge.err
  slurm slurmctld
  for n in 1 2; do start "${hosts[n - 1]}" "node$n" slurmd || fail "$(cat slurmd-*.log)"; done
  wait_for are_nodes_idle
}

are_nodes_idle() { [[ $(slurm sinfo --noheader --format='%D %t') == "2 idle" ]]; }
has_job_ended() { sleep 0.5 && [[ -z $(slurm squeue --noheader) ]]; }

write_pipeline "$data"
./treegraft -q run p.toml --work alone
expected=$(results alone)
make_network 2
start_slurm

job=$(TREEGRAFT=$work/treegraft slurm sbatch --parsable --nodes=2 --cpus-per-task=2 --mem=1G --output=log \
  "$sbatch_script" p.toml)
wait_for grep -qs '^== selection' log
signal_host 2 KILL
wait_for grep -q '^== tune' log
slurm scontrol suspend "$job"
sleep 20
! grep -q '^== report' log || fail "the job went on while it was suspended"
slurm scontrol resume "$job"
wait_for has_job_ended

slurm scontrol show job "$job" | grep -q 'JobState=COMPLETED' || fail "the job failed"
grep -q '^workers  *4' log || fail "the job did not use the allocation's four CPUs"
grep -q '^warning: host node2 died .* Starting host node2 again' log || fail "the killed host was not started again"
[[ $(grep -c '^warning: host' log) == 1 ]] || fail "a host was blamed for the suspension"
[[ $(results p.work) == "$expected" ]] || fail "the results differ from one machine's"
echo "ok: Slurm ran the pipeline on two nodes, through a killed host and a suspension"

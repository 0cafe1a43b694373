#!/bin/sh
# Installs Slurm from Debian, starts a two-node cluster, runs tests/slurm on it, and stops it.
# Arguments go to pytest.
# It needs root. The daemons listen on every address, so all of it runs with only a loopback network.
set -eu
cd "$(dirname "$0")/.."

if [ "${1:-}" != --inside ]; then
    [ "$(id -u)" = 0 ] || { echo "The Slurm test needs root, on Debian." >&2; exit 1; }
    . scripts/environment.sh
    for tool in slurmctld slurmd sbatch munged ip; do
        if ! PATH="$PATH:/usr/sbin" command -v "$tool" >/dev/null; then
            apt-get update -qq
            DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300 install -qq --yes --no-install-recommends \
                slurmctld slurmd slurm-client munge iproute2 >/dev/null
            break
        fi
    done
    # With its own process namespace, nothing that the test starts can outlive it.
    exec unshare --net --mount --pid --fork --kill-child --mount-proc sh scripts/slurm_test.sh --inside "$@"
fi

shift
export PATH="$PATH:/usr/sbin"
ip link set lo up
ip address add 127.0.0.2/8 dev lo

cluster=$(mktemp -d)
chmod 755 "$cluster"
daemons=""
stop() {
    status=$?
    [ "$status" = 0 ] || tail -n 20 "$cluster"/*.log >&2
    # shellcheck disable=SC2086
    kill $daemons 2>/dev/null || true
    wait
    rm -rf "$cluster"
    exit "$status"
}
trap stop EXIT
trap 'exit 1' INT TERM

mkdir "$cluster/etc" "$cluster/state" "$cluster/node1" "$cluster/node2"
host=$(hostname -s)
echo "CgroupPlugin=cgroup/v1" >"$cluster/etc/cgroup.conf"
cat >"$cluster/etc/slurm.conf" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$cluster/munge.socket
StateSaveLocation=$cluster/state
SlurmdSpoolDir=$cluster/%n
SlurmctldPidFile=$cluster/slurmctld.pid
SlurmdPidFile=$cluster/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=1
JobAcctGatherParams=OverMemoryKill
JobCompType=jobcomp/filetxt
JobCompLoc=$cluster/jobs
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=500
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
ReturnToService=2
MinJobAge=10
NodeName=node1 NodeAddr=127.0.0.1 Port=6821 CPUs=1 RealMemory=4000
NodeName=node2 NodeAddr=127.0.0.1 Port=6822 CPUs=1 RealMemory=4000
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF
# Jobs ignore SLURM_CONF, so the configuration takes the usual place, in this namespace only.
mount --bind "$cluster/etc" /etc/slurm

(umask 077 && head -c 1024 /dev/urandom >"$cluster/munge.key")
munged --foreground --force --key-file="$cluster/munge.key" --socket="$cluster/munge.socket" \
    --pid-file="$cluster/munge.pid" --seed-file="$cluster/munge.seed" 2>"$cluster/munged.log" &
daemons=$!
timeout 20 sh -c "until [ -S '$cluster/munge.socket' ]; do sleep 0.2; done"
slurmctld -D >"$cluster/slurmctld.log" 2>&1 &
daemons="$daemons $!"
for node in node1 node2; do
    # Each node has a host name of its own.
    unshare --uts sh -c "hostname $node && exec slurmd -D -N $node" >"$cluster/$node.log" 2>&1 &
    daemons="$daemons $!"
done
timeout 60 sh -c 'until [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]; do sleep 0.5; done'

# A Snakemake that hangs ignores SIGTERM.
LONGEE_TEST_CLUSTER=$cluster timeout -k 10 2400 pytest tests/slurm --durations=3 "$@"

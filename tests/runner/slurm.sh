#!/usr/bin/env bash
# A one-node SLURM for the tests, private to a scratch folder and listening on loopback.
# Needs root, and Debian's slurm-wlm and munge.
#   slurm.sh start | stop | run COMMAND...
set -euo pipefail

state=${EWSIM_SLURM_DIR:-/var/tmp/ewsim-slurm}
export SLURM_CONF=$state/slurm.conf

start() {
    if ! command -v slurmctld >/dev/null || ! command -v munged >/dev/null; then
        echo "SLURM is missing: apt-get install slurm-wlm munge" >&2
        exit 1
    fi
    mkdir -m 755 "$state"
    mkdir "$state/controller" "$state/node"
    (umask 077; head -c 1024 /dev/urandom > "$state/munge.key")
    munged --key-file="$state/munge.key" --socket="$state/munge.socket" \
        --pid-file="$state/munged.pid" --log-file="$state/munged.log" --seed-file="$state/munged.seed"
    local host
    host=$(hostname -s)
    cat > "$SLURM_CONF" <<CONF
ClusterName=ewsim
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$state/munge.socket
SlurmUser=root
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=2
MaxArraySize=4
MpiDefault=none
KillWait=2
ReturnToService=2
NodeName=$host NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
PartitionName=cheap Nodes=ALL PriorityTier=0 State=UP
PartitionName=test Nodes=ALL Default=YES State=UP
PartitionName=hidden Nodes=ALL Hidden=YES State=UP
CONF
    slurmctld
    slurmd
    for _ in $(seq 60); do
        if [ "$(sinfo -h -p test -o %t 2>/dev/null)" = idle ]; then
            echo "SLURM is up: export SLURM_CONF=$SLURM_CONF"
            return
        fi
        sleep 0.5
    done
    echo "SLURM did not start:" >&2
    tail "$state"/*.log >&2
    exit 1
}

stop() {
    [ -f "$state/munge.key" ] || return 0
    timeout 10 scancel --user="$(id -un)" || true
    for daemon in slurmd slurmctld munged; do
        if [ -f "$state/$daemon.pid" ]; then kill "$(cat "$state/$daemon.pid")" || true; fi
    done
    sleep 2
    rm -r "$state"
}

case ${1:-} in
    start | stop) "$1" ;;
    run) trap stop EXIT; start; "${@:2}" ;;
    *) echo "usage: $0 start | stop | run COMMAND..." >&2; exit 2 ;;
esac

#!/bin/bash
# sbatch shards.sbatch INPUT OUTPUT/ [more options], from the folder that holds dask_cluster.py
#SBATCH --nodes=4 --ntasks-per-node=16 --cpus-per-task=1 --mem-per-cpu=2G --time=08:00:00
set -eu

# A key for this job alone, in a private folder that all nodes see. Only its holders get in.
private=$(mktemp -d "$PWD/.dask-XXXXXX")
trap 'rm -rf "$private"' EXIT
openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=dask-internal \
    -keyout "$private/key.pem" -out "$private/cert.pem" 2> /dev/null
pair="{cert: '$private/cert.pem', key: '$private/key.pem'}"
cat > "$private/dask.yaml" <<END
distributed:
  comm:
    require-encryption: true
    tls: {ca-file: '$private/cert.pem', scheduler: $pair, worker: $pair, client: $pair}
  scheduler: {work-stealing: false, http: {routes: []}}
  worker: {memory: {target: 0.2, pause: false}, http: {routes: []}}
logging: {distributed: critical}  # at any lower level, an orderly end fills the log with errors
END
export DASK_CONFIG=$private/dask.yaml

# Workers spill to TMPDIR, which should be a disk of the node. INTERFACE picks a network, like ib0.
srun python "${SCRIPTS:-.}/dask_cluster.py" "$private/scheduler.json" "$1" -o "$2" "${@:3}"

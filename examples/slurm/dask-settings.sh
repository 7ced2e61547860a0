# Dask's settings for one job. The batch scripts read this file with 'source'.

# Make a TLS key for this job, in a private folder that all nodes can see.
# Only processes that can read the key can connect to the Dask cluster.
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
logging: {distributed: critical}  # at lower levels, even a clean shutdown logs many errors
END
export DASK_CONFIG=$private/dask.yaml

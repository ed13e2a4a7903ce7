#!/usr/bin/env bash
# Build the Dockerfile with buildah, which needs no engine or registry, and price through the image.
# Run as root on Debian. The base is made here from the machine's own package sources.
set -euo pipefail
cd "$(dirname "$0")/.."
python="${1:-python3}"
work="$(mktemp -d)"
# A chroot shares the machine's /dev/shm and process ids, so the container gets a folder of its own there.
scratch="$(mktemp -d -p /dev/shm)"
chmod 1777 "$scratch"
trap '[ ! -s "$scratch/pid" ] || kill "$(cat "$scratch/pid")" || true; wait; rm -rf --one-file-system "$work" "$scratch"' EXIT
export BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker
buildah() { command buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs "$@"; }

release="$(. /etc/os-release && echo "$VERSION_CODENAME")"
[ -n "$(apt-get indextargets)" ] || apt-get update -qq
mirror="$(apt-get indextargets --format '$(REPO_URI)' "Release: $release" | sed -n 1p)"
debootstrap --variant=minbase --include=python3,python3-venv "$release" "$work/base" "$mirror" > /dev/null
rm -rf "$work/base/var/cache/apt" "$work/base/var/lib/apt/lists"
base="$(buildah from scratch)"
buildah add --quiet "$base" "$work/base" /
buildah commit --quiet --rm "$base" localhost/base

# The build has no network of its own: it installs from these wheels.
version="$(chroot "$work/base" python3 -c 'import sys; print("%d.%d" % sys.version_info[:2])')"
"$python" -m pip download --quiet --dest "$work/wheels" --constraint constraints.txt \
    --python-version "$version" --only-binary :all: ".[dask]" setuptools
printf '[global]\nno-index = true\nfind-links = /wheels\n' > "$work/pip.conf"
buildah bud --quiet --pull-never --build-arg BASE=localhost/base --tag localhost/fgt-pricer \
    --volume "$work/wheels:/wheels:ro" --volume "$work/pip.conf:/etc/pip.conf:ro" .

container="$(buildah from --pull-never localhost/fgt-pricer)"
root="$(buildah mount "$container")"
port="$("$python" -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')"
options=(--env FGT_PRICER_HOST=127.0.0.1 --env "FGT_PRICER_PORT=$port")
for folder in etc home opt tmp usr var; do options+=(--volume "$root/$folder:/$folder:ro"); done
options+=(--env "TMPDIR=$scratch")
inside() { buildah run "${options[@]}" "$container" -- "$@"; }
[ "$(inside id -u)" = 10001 ]
[ "$(inside sh -c 'touch /tmp/x 2> /dev/null || echo refused')" = refused ]

# The image's own entry point, command and health check.
setting() { buildah inspect --type image localhost/fgt-pricer | "$python" -c "import json, sys
config = json.load(sys.stdin)['Docker']['config']
print(*$1, sep='\n')"; }
mapfile -t command < <(setting "config['Entrypoint'] + config['Cmd']")
mapfile -t health < <(setting "config['Healthcheck']['Test'][1:]")
inside sh -c 'echo $$ > "$TMPDIR/pid"; exec "$@"' sh "${command[@]}" &
for _ in $(seq 120); do
    inside "${health[@]}" 2> /dev/null && break
    sleep 1
done
inside "${health[@]}"
# The kernels were warm if starting compiled nothing new.
diff -r "$root/opt/kernels" "$scratch/kernels"
FGT_PRICER_URL="http://127.0.0.1:$port" sh examples/curl.sh > "$work/replies"
grep -q '"price":4.906789035' "$work/replies"
grep -q result_price "$work/replies"
echo "The image priced a barrier, a basket and a book, as user 10001 on a read-only file system."

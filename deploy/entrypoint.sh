#!/bin/sh
# numba reads its cache only where it can also write, and must compile again on another kind of
# processor. So copy the image's kernels to scratch space, which a read-only container has in /dev/shm.
set -eu
[ -w "${TMPDIR:=/tmp}" ] || TMPDIR=/dev/shm
export TMPDIR NUMBA_CACHE_DIR="${NUMBA_CACHE_DIR:-$TMPDIR/kernels}"
[ -d "$NUMBA_CACHE_DIR" ] || cp -R /opt/kernels "$NUMBA_CACHE_DIR"
exec "$@"

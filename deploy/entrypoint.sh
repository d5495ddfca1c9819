#!/bin/sh
# numba reads only a cache that it can also write, so the image's compiled kernels are copied to a writable place.
# If there is none, or they were built for another processor, volstream compiles them again as it starts.
here=$(dirname "$0")
export NUMBA_CACHE_DIR="${NUMBA_CACHE_DIR:-${TMPDIR:-/tmp}/volstream-kernels}"
mkdir -p "$NUMBA_CACHE_DIR" 2>/dev/null && cp -Rn "$here/../kernels/." "$NUMBA_CACHE_DIR" 2>/dev/null &&
    chmod -R u+w "$NUMBA_CACHE_DIR"
exec "$here/volstream" "$@"

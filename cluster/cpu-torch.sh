#!/bin/sh
# cpu-torch.sh PYTHON: install the pinned torch without the gigabytes of CUDA that its default build
# brings on Linux. If no such build can be had, the install that follows takes the default one.
set -eu
python=$1
[ "$(uname)" = Linux ] || exit 0
pin=$(grep '^torch==' "$(dirname "$0")/../constraints.txt")

"$python" -m pip install --quiet --no-compile --no-deps "$pin+cpu" 2>/dev/null && exit 0

# pip's own indexes lack it. uv knows where PyTorch publishes it.
tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT
"$python" -m pip install --quiet --target "$tools" uv &&
    "$tools/bin/uv" pip install --quiet --no-cache --no-deps --python "$python" --torch-backend cpu "$pin" ||
    echo "No CPU build of torch was found, so the default one follows. It is several GB larger." >&2

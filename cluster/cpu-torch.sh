#!/bin/sh
# cpu-torch.sh PYTHON: install the pinned torch without the gigabytes of CUDA that its default build
# brings on Linux. If no such build can be had, the install that follows takes the default one.
set -eu
# uv takes a bare name for that of a virtual environment's Python, and the image has none.
python=$("$1" -c 'import sys; print(sys.executable)')
if [ "$("$python" -c 'import platform as p; print(p.system(), p.machine())')" = "Darwin x86_64" ]; then
    echo "raydesign cannot be installed on an Intel Mac, since torch 2.5 and later have no build for it." \
        "Use a Linux container, or on Apple silicon a Python built for arm64." >&2
    exit 1
fi
[ "$(uname)" = Linux ] || exit 0
pin=$(grep '^torch==' "$(dirname "$0")/../constraints.txt")

# Where pip's own indexes lack it, uv knows where PyTorch publishes it.
through_uv() {
    tools=$(mktemp -d)
    trap 'rm -rf "$tools"' EXIT
    "$python" -m pip install --quiet --target "$tools" uv &&
        "$tools/bin/uv" pip install --quiet --no-cache --no-deps --python "$python" --torch-backend cpu "$pin"
}

if "$python" -m pip install --quiet --no-compile --no-deps "$pin+cpu" 2>/dev/null || through_uv; then
    # This build also carries 120 MB of torch's own C++ tests.
    packages=$("$python" -c 'import sysconfig; print(sysconfig.get_path("platlib"))')
    rm -rf "$packages/torch/test" "$packages"/torch/bin/test_*
else
    echo "No CPU build of torch was found, so the default one follows. It is several GB larger." >&2
fi

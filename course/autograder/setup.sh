#!/usr/bin/env bash
# Gradescope runs this once, when it builds the autograder's image.
set -euo pipefail
root=${AUTOGRADER_ROOT:-/autograder}
cd "$root/source"

# The teacher's own version of Python, for which the versions in requirements.txt exist.
version=$(cat python-version)
if ! "python$version" -m venv "$root/venv" 2>/dev/null; then
    apt-get update
    apt-get install -y python3-pip
    python3 -m pip install --target "$root/uv" uv
    rm -rf "$root/venv"
    "$root/uv/bin/uv" venv --seed --python "$version" "$root/venv"
fi
python=$root/venv/bin/python

if torch=$(grep '^torch==' requirements.txt); then
    # PyPI's build for Linux brings several GB of CUDA.
    "$python" -m pip install "$torch" --index-url "${TORCH_INDEX:-https://download.pytorch.org/whl/cpu}" ||
        "$python" -m pip install "$torch"
fi
"$python" -m pip install -r requirements.txt
cp -r swapgym "$("$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')"

# Grading the starter compiles the kernels now, and fails the build if anything is amiss.
SWAPGYM_CACHE_DIR=$root/cache "$python" -P -m swapgym grade assignment.toml starter.py

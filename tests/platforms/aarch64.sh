#!/usr/bin/env bash
# Cross-compile quadest for Linux on aarch64, and run the tests of the kernels under qemu-user.
#
# Needs Debian with gcc-aarch64-linux-gnu, libc6-dev-arm64-cross and qemu-user, and a Python of
# Debian's version. Arguments replace the list of tests. Set WORK to keep the build for another run.
set -euo pipefail
cd "$(dirname "$0")/../.."
root=$PWD
work=${WORK:-$(mktemp -d)}
[ -n "${WORK:-}" ] || trap 'rm -rf "$work"' EXIT
system=$work/system
version=$(python3 -c 'import sys; print("%d.%d" % sys.version_info[:2])')

if [ ! -d "$work/packages" ]; then
  # Debian's Python for arm64 is unpacked into a folder; nothing is installed on this machine.
  mkdir -p "$work"/apt/{lists,archives}/partial "$system"
  apt=(
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::Cache="$work/apt"
    -o Dir::State::lists="$work/apt/lists" -o Dir::State::status=/dev/null
    -o APT::Sandbox::User="$(id -un)"
  )
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends \
    "python$version" "libpython$version-dev" libstdc++6
  for package in "$work"/apt/archives/*.deb; do dpkg --extract "$package" "$system"; done
  python3 -m venv "$work/tools"
  "$work/tools/bin/pip" install -q meson ninja Cython
  "$work/tools/bin/pip" install -q --target "$work/packages" --only-binary :all: \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
    numpy scipy pytest pytest-xdist hypothesis mpmath
fi

# With its own name as the program's, child processes are emulated too.
cat >"$work/python" <<PYTHON
#!/bin/sh
export PYTHONHOME="$system/usr" PYTHONPATH="$work/packages" PYTHONPYCACHEPREFIX="$work/bytecode"
unset PYTHONDONTWRITEBYTECODE
exec qemu-aarch64 -cpu neoverse-n1 -L "$system" -0 "$work/python" "$system/usr/bin/python$version" "\$@"
PYTHON
chmod +x "$work/python"
cat >"$work/cross.ini" <<CROSS
[binaries]
c = 'aarch64-linux-gnu-gcc'
ar = 'aarch64-linux-gnu-ar'
strip = 'aarch64-linux-gnu-strip'
cython = '$work/tools/bin/cython'
python = '$work/python'
exe_wrapper = ['qemu-aarch64', '-L', '$system']

[built-in options]
c_args = ['-idirafter', '$system/usr/include']

[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
CROSS

export PATH=$work/tools/bin:$PATH OPENBLAS_NUM_THREADS=1
meson setup --reconfigure "$work/build" --cross-file "$work/cross.ini" -Dpython.bytecompile=-1 \
  -Dpython.platlibdir="$work/packages" -Dpython.purelibdir="$work/packages" | tail -n 3
meson install -C "$work/build" --quiet | tail -n 1

[ $# -gt 0 ] || set -- tests/operators tests/forms/test_{published,quadform,bidiagonal}.py \
  tests/krylov/test_golub_kahan.py tests/quadrature/test_rules.py tests/solvers/test_cg.py \
  tests/forms/test_runtime.py::test_threads_share_an_operator tests/sweep/test_sweep.py \
  -k "not (real_matrices or in_the_sweep or no_miss) or quadform or stencils or one_sweep or null_spaces"
"$work/python" -P -c 'import quadest; quadest.show_config()'
"$work/python" -P -m pytest -q -p no:cacheprovider -n "$(nproc)" --dist worksteal --rootdir "$root" "$@"

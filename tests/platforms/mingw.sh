#!/usr/bin/env bash
# Compile the thread pool and all vector code with MinGW-w64, and run check_kernels.c under Wine.
#
# Needs Debian's gcc-mingw-w64-x86-64-posix, wine and wine64.
set -euo pipefail
cd "$(dirname "$0")/../../quadest/_kernels"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The options are those of meson.build.
cc=(
  x86_64-w64-mingw32-gcc-posix -std=gnu11 -O3 -Wall -Werror -fno-math-errno -ffp-contract=off
  -Wa,-muse-unaligned-vector-move -pthread -Iruntime -Iproducts -Ikrylov
)
declare -A sets=(
  [baseline]="" [avx2]="-mavx2 -mfma" [avx512]="-mavx512f -mavx512dq -mavx512vl -mfma"
)
for isa in "${!sets[@]}"; do
  for source in */*_simd.c; do
    echo "${sets[$isa]} -DQD_ISA=$isa -c $source -o $work/$(basename "$source" .c)_$isa.o"
  done
done | xargs -P "$(nproc)" -L 1 "${cc[@]}"
"${cc[@]}" -static ../../tests/platforms/check_kernels.c runtime/pool.c "$work"/*.o -o "$work/check.exe"

export WINEPREFIX=$work/wine WINEDEBUG=-all
status=0
wine "$work/check.exe" || status=$?
wineserver --wait
exit $status

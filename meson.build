project(
  'quadest',
  # Cython is called as a program: as a language, its detection takes ten seconds on one core.
  'c',
  version: '0.2.0',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

# No contraction: a fused multiply-add appears only where the source asks for one.
add_project_arguments(
  cc.get_supported_arguments('-fno-math-errno', '-ffp-contract=off'), language: 'c',
)

# GCC for Windows does not align the stack for the wide vectors that it keeps there.
if host_machine.system() == 'windows' and cc.get_id() == 'gcc'
  add_project_arguments('-Wa,-muse-unaligned-vector-move', language: 'c')
endif

subdir('quadest')

# Each name is a module <name>.pyx with a stub <name>.pyi.
kernels = [
  'bidiagonal',
  'cg',
  'cg_error',
  'dense_pair',
  'ends',
  'gauss_rule',
  'golub_kahan',
  'golub_welsch',
  'integrals',
  'lanczos',
  'layout',
  'local',
  'maps',
  'monitor',
  'probes',
  'products',
  'reconstruction',
  'residual',
  'runtime',
  'secular',
  'spectral',
  'stieltjes',
  'survey',
  'tls',
  'tridiagonal',
  'walks',
]
# These also have a <name>_simd.c, which is compiled once for each instruction set; see simd.h.
vectorised = ['bidiagonal', 'cg', 'dense_pair', 'gauss_rule', 'maps']

instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma'],
  }
endif

common = {
  'c_args': ['-O2', '-ftree-vectorize'],
  'dependencies': [cc.find_library('m', required: false), dependency('threads')],
  'limited_api': '3.11',
  'install': true,
  'subdir': 'quadest/_kernels',
}

# One copy of Cython's memoryview code for all modules: a smaller wheel, built and loaded sooner.
utility = custom_target(
  output: '_cyutility.c',
  command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
)
py.extension_module('_cyutility', utility, kwargs: common)
py.install_sources('__init__.py', subdir: 'quadest/_kernels')

foreach name : kernels
  variants = []
  foreach isa, flags : name in vectorised ? instruction_sets : {}
    variants += static_library(
      name + '_' + isa,
      name + '_simd.c',
      c_args: flags + ['-DQD_ISA=' + isa],
      gnu_symbol_visibility: 'hidden',
    )
  endforeach
  py.extension_module(
    name,
    [name + '.pyx'] + (name == 'runtime' ? ['pool.c'] : []),
    cython_args: ['-I', meson.project_source_root(), '--shared=quadest._kernels._cyutility'],
    link_with: variants,
    kwargs: common,
  )
  py.install_sources(name + '.pyi', subdir: 'quadest/_kernels')
endforeach

# Each name in a folder is a module <name>.pyx with a stub <name>.pyi.
kernels = {
  'runtime': ['blas', 'machine'],
  'products': ['dense_pair', 'general_maps', 'layout', 'maps', 'matrix_checks', 'residual', 'stencil'],
  'tridiagonal': [
    'gauss_rule', 'golub_welsch', 'reconstruction', 'recurrences', 'ritz_values', 'secular',
  ],
  'factors': ['banded', 'cholesky', 'dominance', 'ordering', 'pattern', 'sparse_inverse', 'takahashi'],
  'krylov': ['cg', 'cg_error', 'golub_kahan', 'lanczos', 'local_lanczos', 'polynomials'],
  'rules': [
    'bidiagonal', 'exp_series', 'integrals', 'monitor', 'spectral', 'stieltjes', 'stray', 'tls',
    'watcher', 'weyl',
  ],
}
# These also have files <stem>_simd.c, compiled once for each instruction set; see simd.h.
vectorised = {
  'bidiagonal': ['bidiagonal'], 'cg': ['cg'], 'dense_pair': ['dense_pair'],
  'gauss_rule': ['gauss_rule'], 'maps': ['maps', 'complex_slices'], 'residual': ['residual'],
  'stencil': ['stencil'],
}

instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma'],
  }
endif

headers = include_directories('runtime', 'products', 'krylov')
# A module's initialization is a fifth of its code, and runs once.
run_once = cc.get_id() == 'gcc' ? ['-DCYTHON_SMALL_CODE=__attribute__((optimize(0)))'] : []
common = {
  'c_args': ['-O2', '-ftree-vectorize'] + run_once,
  'dependencies': [cc.find_library('m', required: false), dependency('threads')],
  'limited_api': '3.11',
  'install': true,
  'include_directories': headers,
}

checked = get_option('boundscheck') ? 'True' : 'False'
cython = find_program('cython')
cython_options = [
  '-3', '-Xwraparound=False', '-Xcdivision=True', '-Xcpow=True', '-Xauto_pickle=False',
  '-Xboundscheck=' + checked, '-Xinitializedcheck=' + checked, '-Xshow_performance_hints=False',
  '-Xbinding=False', '-Xfreethreading_compatible=True', '-I', meson.project_source_root(),
  '--shared=quadest._kernels._cyutility',
]
declarations = files('factors/heap.pxd', 'runtime/bisection.pxd')
foreach folder, names : kernels
  foreach name : names
    if import('fs').exists(folder / name + '.pxd')
      declarations += files(folder / name + '.pxd')
    endif
  endforeach
endforeach

# One copy of Cython's memoryview code for all modules: a smaller wheel, built and loaded sooner.
utility = custom_target(
  output: '_cyutility.c',
  command: [cython, '-3', '-Xfreethreading_compatible=True', '--generate-shared=@OUTPUT@'],
)
py.extension_module('_cyutility', utility, subdir: 'quadest/_kernels', kwargs: common)
py.install_sources('__init__.py', subdir: 'quadest/_kernels')

# Cython takes longer to start than to translate a module, so it gets several folders at a time.
translated = {}
foreach batch : [['runtime', 'products', 'krylov'], ['tridiagonal', 'factors', 'rules']]
  sources = []
  outputs = []
  foreach folder : batch
    foreach name : kernels[folder]
      sources += folder / name + '.pyx'
      outputs += name + '.c'
    endforeach
  endforeach
  target = custom_target(
    batch[0],
    input: sources,
    output: outputs,
    depend_files: declarations,
    command: [cython, cython_options, '-o', '@OUTDIR@', '@INPUT@'],
  )
  foreach index : range(outputs.length())
    translated += {outputs[index]: target[index]}
  endforeach
endforeach

foreach folder, names : kernels
  destination = 'quadest/_kernels' / folder
  py.install_sources(folder / '__init__.py', subdir: destination)
  foreach name : names
    variants = []
    vector_code = []
    foreach stem : vectorised.get(name, [])
      vector_code += folder / stem + '_simd.c'
    endforeach
    foreach isa, flags : name in vectorised ? instruction_sets : {}
      variants += static_library(
        name + '_' + isa,
        vector_code,
        c_args: flags + ['-DQD_ISA=' + isa],
        include_directories: headers,
        gnu_symbol_visibility: 'hidden',
      )
    endforeach
    py.extension_module(
      name,
      [translated[name + '.c']] + (name == 'machine' ? ['runtime/pool.c'] : []),
      link_with: variants,
      subdir: destination,
      kwargs: common,
    )
    py.install_sources(folder / name + '.pyi', subdir: destination)
  endforeach
endforeach

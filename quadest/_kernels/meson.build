fs = import('fs')
libraries = [cc.find_library('m', required: false), dependency('threads')]

# Each <module>_simd.c is compiled once for each instruction set; see simd.h.
instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma'],
  }
endif

listing = run_command('ls', meson.current_source_dir(), check: true).stdout().split()
declarations = []
foreach file : listing
  if file.endswith('.pxd')
    declarations += files(file)
  elif file.endswith('.pyi') or file.endswith('.py')
    py.install_sources(file, subdir: 'quadest/_kernels')
  endif
endforeach

foreach file : listing
  if not file.endswith('.pyx')
    continue
  endif
  name = fs.stem(file)
  variants = []
  if fs.exists(name + '_simd.c')
    foreach isa, flags : instruction_sets
      variants += static_library(
        name + '_' + isa, name + '_simd.c',
        c_args: flags + ['-DQD_ISA=' + isa],
        gnu_symbol_visibility: 'hidden',
      )
    endforeach
  endif
  py.extension_module(
    name, [file] + (name == 'runtime' ? ['pool.c'] : []),
    cython_args: ['-I', meson.project_source_root()],
    c_args: ['-O2', '-ftree-vectorize'],
    link_with: variants,
    dependencies: libraries,
    limited_api: '3.11',
    install: true,
    subdir: 'quadest/_kernels',
  )
endforeach

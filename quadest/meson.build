install_subdir(
  '.',
  install_dir: py.get_install_dir() / 'quadest',
  install_tag: 'python-runtime',
  exclude_files: ['meson.build'],
  exclude_directories: ['_kernels', '__pycache__'],
)
subdir('_kernels')

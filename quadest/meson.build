# Only modules are installed: neither bytecode nor an editor's backups.
list_modules = '''
import pathlib, sys
root = pathlib.Path(sys.argv[1])
for path in sorted(path.relative_to(root) for path in root.rglob("*.py")):
    if path.parts[0] != "_kernels" and all(map(str.isidentifier, path.with_suffix("").parts)):
        print(path.as_posix())
'''
modules = run_command(py, '-c', list_modules, meson.current_source_dir(), check: true).stdout()
py.install_sources(modules.split(), 'py.typed', subdir: 'quadest', preserve_path: true)

subdir('_kernels')

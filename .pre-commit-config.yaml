# The hooks use the tools of the active environment, so that they agree with .ci/run.
repos:
  - repo: local
    hooks:
      - {id: ruff, name: ruff, entry: ruff check --fix --force-exclude, language: system, types_or: [python, pyi, jupyter]}
      - {id: format, name: format, entry: ruff format --force-exclude, language: system, types_or: [python, pyi, jupyter]}
      - {id: mypy, name: mypy, entry: mypy, language: system, files: ^kuragrid/, pass_filenames: false}
      - {id: imports, name: imports, entry: lint-imports, language: system, files: ^kuragrid/, pass_filenames: false}

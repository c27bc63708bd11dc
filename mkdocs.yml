site_name: contrastkit
site_description: Contrast codings, and checks that a regression's coefficients can be estimated
theme:
  name: readthedocs

nav:
  - Start: index.md
  - Formulas: formulas.md
  - The command: command.md
  - Coming from R, Julia, SPSS or patsy: porting.md
  - Coding:
      - Choosing a coding: codings.md
      - Matrices and models: models.md
  - Checking:
      - The checker: checker.md
      - Causes: findings.md
      - Warnings and hints: warnings.md
      - Panels: panels.md
      - Variance inflation: vif.md
  - Answers:
      - Interpreting coefficients: interpreting.md
      - Tests, means and comparisons: inference.md
      - Other libraries: libraries.md
  - Reference:
      - Codings: reference/codings.md
      - Checking a design: reference/checking.md
      - Explanations, tests and means: reference/answers.md
      - Matrices and models: reference/models.md
      - Adapters: reference/adapters.md
      - Errors and warnings: reference/errors.md
  - The project:
      - Limits: limits.md
      - Performance: performance.md
      - Extending: extending.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

hooks:
  - docs/hooks.py

exclude_docs: |
  *.py
  __pycache__/

markdown_extensions:
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

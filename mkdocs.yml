site_name: rwcluster
theme:
  name: material
  font: false
  features: [content.code.copy]
exclude_docs: "*.py"
validation:
  anchors: warn
nav:
  - Getting started: index.md
  - Choosing parameters: parameters.md
  - The model: model.md
  - Backends and GPUs: backends.md
  - The command line: command-line.md
  - Batch jobs: batch-jobs.md
  - Stored files: formats.md
  - Benchmarks: benchmarks.md
  - API reference: api.md
  - Map of the code: code-map.md
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: true}
            show_root_heading: true
            show_source: false
            members_order: source

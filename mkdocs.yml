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
  - Preparing a table: tables.md
  - Understanding the clusters: results.md
  - Steering the result: steering.md
  - Using a model again: models.md
  - Choosing parameters: parameters.md
  - Embeddings and other inputs: embeddings.md
  - Coming from HDBSCAN: switching.md
  - The walk: model.md
  - How the clusters are found: merge.md
  - Backends and GPUs: backends.md
  - The command line: command-line.md
  - Data larger than memory: large-data.md
  - Batch jobs: batch-jobs.md
  - Stored files: formats.md
  - Benchmarks: benchmarks.md
  - API reference: api.md
  - Glossary: glossary.md
  - Map of the code: code-map.md
markdown_extensions:
  - tables
  - pymdownx.superfences
hooks: [docs/hook.py]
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

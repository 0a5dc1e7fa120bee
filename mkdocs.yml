site_name: nuhops_tn
use_directory_urls: false  # so that site/index.html works without a server
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]

nav:
  - Getting started: index.md
  - Models: models.md
  - Baths and conventions: baths.md
  - Observables and results: observables.md
  - Accuracy and convergence: accuracy.md
  - Long runs and clusters: long-runs.md
  - File format: file-format.md
  - Coming from QuTiP: qutip.md
  - Gallery: gallery.md
  - Performance: performance.md
  - The method: method.md
  - Glossary: glossary.md
  - Architecture: architecture.md
  - API reference: api.md

validation:
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

hooks: [docs/site_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]

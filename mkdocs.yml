site_name: hesc
site_description: A modelling language and compiler for energy planning
site_dir: build/site
strict: true
use_directory_urls: false  # so that the built site also opens from the disk
hooks: [docs/site_hook.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /source/**
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: teal }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: teal }
markdown_extensions:
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_source: false
            show_bases: false
            show_root_heading: true
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            show_signature_annotations: true
nav:
  - Home: index.md
  - Tutorials:
      - tutorial.md
      - tutorial-network.md
  - How-to guides:
      - data.md
      - importing.md
      - studies.md
      - report.md
      - solvers.md
      - targets.md
      - rl.md
      - write-a-library.md
      - editor.md
  - Reference:
      - language.md
      - library.md
      - commands.md
      - python.md
      - api.md
      - gallery.md
      - glossary.md
  - Explanation:
      - uncertainty.md
      - bilevel.md
      - decomposition.md
      - linearisation.md
      - search.md
      - performance.md
      - architecture.md

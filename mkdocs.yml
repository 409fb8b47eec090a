# scripts/site builds this. The pages are plain Markdown, and read on GitHub as they are.
site_name: cfjax
strict: true
use_directory_urls: false # so that the site opens from a folder too
hooks: [scripts/site_hooks.py]
exclude_docs: "*.ipynb"
validation: { omitted_files: warn, anchors: warn, unrecognized_links: warn }
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.superfences, { toc: { permalink: true } }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            separate_signature: true
            show_signature_annotations: false
            show_bases: false
            members_order: source
            docstring_options: { warnings: false }
nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - conventions.md
      - python.md
      - matlab.md
  - How to:
      - studies.md
      - sensors.md
      - hardware.md
      - schemes.md
      - inputs.md
      - scenario.md
      - training.md
      - running.md
      - gpu.md
      - sampling.md
  - Models:
      - methods.md
      - user-centric.md
      - groups.md
      - channels.md
      - access.md
      - reliability.md
      - power.md
      - downlink.md
      - energy.md
      - learning.md
  - Reference:
      - config.md
      - combinations.md
      - results.md
      - library.md
      - api.md
      - reproduction.md
      - performance.md
      - limits.md
      - contributing.md

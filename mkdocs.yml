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
  - User guide:
      - guide/install.md
      - guide/model.md
      - guide/first-run.md
      - guide/sweep.md
      - guide/own-algorithm.md
      - guide/own-site.md
      - guide/sensor-network.md
      - guide/real-hardware.md
      - guide/train-a-rule.md
      - guide/gpu-or-cluster.md
      - guide/glossary.md
  - Other ways in:
      - tutorial.md
      - matlab.md
  - Reference:
      - config.md
      - combinations.md
      - inputs.md
      - results.md
      - conventions.md
      - python.md
      - studies.md
      - schemes.md
      - scenario.md
      - training.md
      - running.md
      - gpu.md
      - library.md
      - api.md
  - Methods and evidence:
      - methods.md
      - user-centric.md
      - groups.md
      - channels.md
      - hardware.md
      - access.md
      - reliability.md
      - sensors.md
      - power.md
      - downlink.md
      - energy.md
      - learning.md
      - sampling.md
      - reproduction.md
      - performance.md
      - limits.md
  - contributing.md

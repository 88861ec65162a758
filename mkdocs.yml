site_name: bullwhip
site_description: Forecasting and replenishment as a control problem
theme:
  name: material
  font: false  # so that the manual needs no network
  features: [content.code.copy, navigation.indexes, navigation.sections, navigation.tabs]
extra_css: [manual.css]
hooks: [docs/hooks.py]
strict: true
exclude_docs: |
  *.py
  !gallery/*.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - attr_list
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true}
nav:
  - Home: index.md
  - Tutorial: [tutorial.md, translating.md, classics.md, glossary.md]
  - How-to:
      - Model: [blocks.md, own-block.md, whole-loops.md, plants.md, limits.md, adaptive.md, outside-forecasts.md, chains.md, networks.md]
      - Analyse and design: [analysis.md, feedback.md, sweeps.md, tuning.md, controllers.md, stepping.md, capacity.md, reviews.md, closed-forms.md, inference.md]
      - Use data: [command-line.md, files.md, measuring.md, identifying.md, safety-stock.md]
  - Theory: [theory.md, conventions.md, papers.md, architecture.md, performance.md]
  - API: api.md
  - Gallery: [gallery/index.md]
  - Studies: [damped-trend.md, adaptive-study.md, forecast-study.md, real-data.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            inherited_members: [plot]
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

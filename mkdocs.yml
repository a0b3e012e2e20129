site_name: icenpy
site_description: Survival analysis for interval-censored data in Python
use_directory_urls: false # so that the site also opens from disk
exclude_docs: /hooks/
watch: [README.md, icenpy, vignettes]
hooks:
  - docs/hooks/repository.py
  - docs/hooks/vignettes.py
  - docs/hooks/reference.py

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]
extra_css: [style.css]

markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            signature_crossrefs: true

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Vignettes:
      - vignettes/getting_started.md
  - Guide:
      - formulas.md
      - results.md
      - parallel.md
      - datasets.md
      - bundled-data.md
  - Models:
      - models/ic_par.md
  - Validation:
      - validation/ic_par.md
      - running-benchmarks.md
  - Reference:
      - reference/models.md
      - reference/results.md
      - reference/data.md
      - reference/errors.md

site_name: symobs
site_description: Gains for time-varying linear systems, in closed form and proved
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/tools/site_hooks.py]
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start:
      - index.md
      - tutorial.md
      - gallery.md
      - guides.md
  - Guides:
      - plants.md
      - choosing.md
      - quality.md
      - ranges.md
      - manoeuvres.md
      - formulas.md
      - certificate.md
      - algebra.md
      - descriptor.md
      - controllers.md
      - toolbox.md
      - simulation.md
      - logs.md
      - export.md
  - Why it works:
      - methods.md
      - proofs.md
      - benchmarks.md
      - layout.md
  - Reference:
      - interface.md
      - input.md
      - problem-files.md
      - reference.md
      - limits.md

site_name: solarcurve
strict: true
hooks: [docs/site/hooks.py]
exclude_docs: /site/*.py
extra_css: [site/style.css]
extra: {polyfills: [site/iframe-worker.js]}

theme:
  name: material
  font: false  # the site loads nothing from the network
  icon: {logo: material/white-balance-sunny}
  palette: {primary: white}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 4}

plugins:
  - offline
  - search:
      separator: '[\s\-.,:()\[\]"/]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}  # one entry may describe several parameters
            docstring_section_style: list
            extensions: [docs/site/docstrings.py]
            heading_level: 3
            separate_signature: true
            show_labels: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
            filters: ["!^_"]

nav:
  - Home: README.md
  - Start:
      - install.md
      - tutorial.md
      - tutorial-python.md
      - glossary.md
  - How to:
      - house-roof.md
      - day-ahead.md
      - recent-power.md
      - retraining.md
      - own-model.md
      - Train a fleet: fleets.md
      - report.md
      - evaluation.md
      - Simulate a plant: simulate.md
      - yield-estimates.md
      - regressions.md
  - How it works:
      - method.md
      - calibration.md
      - predictors.md
      - learners.md
      - snow.md
      - uncertainty.md
      - Pooling: pooling.md
      - results.md
      - The papers: papers.md
  - Input:
      - plant-file.md
      - site-and-plant.md
      - physical-models.md
      - your-data.md
      - known-formats.md
      - gridded-weather.md
      - forecasting.md
      - data-checks.md
  - Running it:
      - commands.md
      - predicting.md
      - scores.md
      - mlflow.md
      - large-fleets.md
      - python-api.md
      - api.md
      - The saved format: saved-format.md
  - The project:
      - CHANGELOG.md
      - architecture.md
      - benchmarks.md

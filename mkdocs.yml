site_name: ewsim
site_description: Confidence intervals when there are more covariates than observations
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [docs/site.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # which would come from the network
  navigation_depth: 2
extra_css: [docs/site.css]

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false}
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_source: false
            separate_signature: true

# The paths are from the top of the repository: see docs/site.py.
not_in_nav: |
  tests/
  results/
nav:
  - Home: README.md
  - Tutorial: docs/tutorial.md
  - How to:
      - docs/how-to/run-a-study.md
      - docs/how-to/go-beyond.md
      - docs/how-to/use-a-cluster.md
      - docs/how-to/add-a-method.md
      - docs/how-to/compare-methods.md
      - docs/how-to/write-it-up.md
      - docs/how-to/check-a-table.md
      - docs/how-to/your-data.md
  - Reference:
      - docs/reference/glossary.md
      - Keys: docs/reference/keys.md
      - docs/reference/methods.md
      - docs/reference/metrics.md
      - docs/reference/output-folder.md
      - ewsim fit: docs/reference/fit.md
      - docs/reference/python.md
  - Evidence:
      - The reproduction: docs/evidence/reproduction.md
      - ew_joint: docs/evidence/ew-joint.md
      - Without sparsity: docs/evidence/without-sparsity.md
      - ew_mixed: docs/evidence/ew-mixed.md
      - ew_equivariant: docs/evidence/ew-equivariant.md
      - Experiments: docs/evidence/experiments.md
      - docs/evidence/performance.md
  - For maintainers:
      - docs/development.md
      - CHANGELOG.md

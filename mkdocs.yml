site_name: Polyakov testbed
# So that the built site opens from a folder, with no server.
use_directory_urls: false
exclude_docs: __pycache__/

theme:
  name: material
  # The system's own, so that a page loads nothing from elsewhere.
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [manual.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false

nav:
  - Start here:
      - What this is: index.md
      - walkthrough.md
  - How to:
      - Score a method on the suite: suite.md
      - Run a study: studies.md
      - Read a report: reports.md
      - Add a method in Python: own-methods.md
      - Add a method in JAX: jax-methods.md
      - Judge your own program: program.md
      - Judge a table: judging.md
      - Work from Python: python.md
      - Run long, or on a cluster: campaigns.md
  - The physics:
      - glossary.md
      - models.md
      - methods.md
      - severity.md
      - bibliography.md
  - The results:
      - atlas.md
      - cure.md
      - determinant.md
      - xy.md
      - remedies.md
      - gauge.md
      - heavy-dense.md
      - rivals.md
      - transitions.md
      - published.md
      - measurements.md
  - Reference:
      - api.md
      - formats.md
      - architecture.md

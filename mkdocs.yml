site_name: eh-noma-gym
site_dir: build/site
strict: true
hooks: [scripts/docs_site.py]
# The site loads nothing from elsewhere: no web fonts, and equations are MathML.
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.top, search.highlight]
  palette:
    primary: teal
extra_css: [site.css]
validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents]
          options:
            filters: ["!^_(?!_call__)", "!^model_config$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_options:
              warn_missing_types: false
markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true

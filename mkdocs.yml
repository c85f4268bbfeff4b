site_name: gr-mlnc
site_description: Multi-level non-coherent signalling for GNU Radio
site_dir: build/site
use_directory_urls: false
strict: true
exclude_docs: site/*.py
# The hook makes the front page and the navigation from README.md, and the generated reference.
hooks: [docs/site/hooks.py]
extra_css: [site/extra.css]

validation:
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The site loads nothing from any other host.
theme:
  name: material
  font: false
  palette: {primary: blue grey, accent: deep orange}
  icon: {logo: material/antenna}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 2}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_options: {warnings: false}
            docstring_section_style: list
            filters: ["!^_", "!^(take|resume|has_work|start|stop)$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

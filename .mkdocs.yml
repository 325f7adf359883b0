site_name: skrobust
site_dir: build/site
strict: true
# So that the built pages open from disk, without a server.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: readthedocs
  # It would come from a CDN. Pygments colors the code at build time instead.
  highlightjs: false
extra_css: [_site/style.css]
hooks: [docs/_site/generate.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: {noclasses: true, pygments_style: default}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            extensions: ["docs/_site/generate.py:Roles"]
            # Fitted attributes are listed in the docstring of their class.
            filters: ["!^_", "!_$", "!^bind$"]
            heading_level: 1
            inherited_members: true
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

# The hook writes the home page and the reference.
nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - recipes.md
      - choosing.md
  - Guide:
      - families.md
      - Recorded data: recorded.md
      - inference.md
      - screening.md
      - pipelines.md
      - regression.md
      - Lifetimes, limits and zeros: recorded-regression.md
      - messy-data.md
      - plots.md
      - Dask: dask.md
  - Background:
      - method.md
      - evidence.md
      - performance.md
      - from-r.md
      - upgrading.md
      - development.md

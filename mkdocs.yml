site_name: fb-gym
strict: true
use_directory_urls: false  # so that the site also opens from the disk

extra_css: [site.css]
theme:
  name: readthedocs
  highlightjs: false

nav:
  - Home: index.md
  - Environments: environments.md
  - Codings and real links: feedback.md
  - Solvers: solvers.md
  - Your own agent: agents.md
  - Training and comparing: training.md
  - The suite: suite.md
  - Sweeps: sweeps.md
  - Traces: traces.md
  - The paper: paper.md
  - Performance: performance.md
  - Architecture: architecture.md
  - API reference: api.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/hooks.py]
exclude_docs: hooks.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source

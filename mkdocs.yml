site_name: fb-gym
strict: true
use_directory_urls: false  # so that the site also opens from the disk

extra_css: [site.css]
theme:
  name: readthedocs
  highlightjs: false

nav:
  - Home: index.md
  - The problem: problem.md
  - How good is my algorithm?:
      - Environments: environments.md
      - Your own agent: agents.md
      - The score card: scorecard.md
      - Its baselines: baselines.md
      - JAX: jax.md
      - Recipes: recipes.md
      - Training: training.md
      - Sweeps: sweeps.md
      - "Notebook: my algorithm": notebooks/algorithm.md
  - Why is it off?:
      - Values and diagnosis: diagnosis.md
      - Logged data: offline.md
      - "Notebook: mending a DQN": notebooks/diagnosis.md
  - What would this save?:
      - Comparing: comparing.md
      - Throughput: throughput.md
      - Traces: traces.md
      - Real links: feedback.md
      - Models: models.md
      - "Notebook: my channel": notebooks/channel.md
  - Reference:
      - Solvers: solvers.md
      - The suite: suite.md
      - Warnings: warnings.md
      - The paper: paper.md
      - Performance: performance.md
      - Upgrading: upgrading.md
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
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source

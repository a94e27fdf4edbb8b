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
  - For RL:
      - Environments: environments.md
      - Your own agent: agents.md
      - Why it is off: diagnosis.md
      - "Notebook: why is it off?": notebooks/diagnosis.md
      - Logged data: offline.md
      - The score card: scorecard.md
      - Its baselines: baselines.md
      - "Notebook: my algorithm": notebooks/algorithm.md
      - JAX: jax.md
      - Recipes: recipes.md
      - Training: training.md
      - Sweeps: sweeps.md
      - The suite: suite.md
  - For radio:
      - Real links: feedback.md
      - Models: models.md
      - Traces: traces.md
      - Comparing: comparing.md
      - Throughput: throughput.md
      - "Notebook: my channel": notebooks/channel.md
  - Reference:
      - Solvers: solvers.md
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
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source

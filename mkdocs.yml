site_name: eh-noma-gym
site_dir: build/site
strict: true
hooks: [scripts/docs_site.py]
nav:
  - Home: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - The task as a decision process: decision-process.md
  - How-to guides:
      - State your paper's model: how-to-state-a-model.md
      - Use your own reward: how-to-use-a-reward.md
      - Train and score your own algorithm: how-to-train.md
      - Train several agents: how-to-train-several-agents.md
      - Use your measurements: how-to-use-measurements.md
      - Run a study: how-to-run-a-study.md
      - Report results fairly: how-to-report.md
      - Use other libraries: ecosystem.md
      - Debug the physics: how-to-debug.md
      - Extend the simulator: how-to-extend.md
      - Add a part of the state: how-to-add-a-part.md
      - Add an access scheme: how-to-add-a-scheme.md
      - Add a control: how-to-add-a-control.md
  - Reference:
      - Glossary: glossary.md
      - Symbols of the paper: symbols.md
      - Classes and functions: reference.md
  - Reference for the environment:
      - The environment: environment.md
      - Environment ids: ids.md
      - Parameters: parameters.md
      - Channels: channels.md
      - Energy sources: harvests.md
      - Parameters of the variants: variant-parameters.md
      - Episodes, seeds and copies: episodes.md
      - Physical units and wrappers: wrappers.md
      - Your own reward: reward.md
      - Several agents: several-agents.md
      - Rendering: rendering.md
  - Reference for agents and scores:
      - Agents: agents.md
      - When an expert is worse than greedy: agents-against-greedy.md
      - Optimal policy and offline optimum: yardsticks.md
      - The general solver: general-solver.md
      - Benchmarks: benchmark.md
      - Caveats and notes: caveats.md
      - Scoring your own agent: scoring-your-agent.md
  - Reference for training:
      - Training: training.md
      - Training recipes: recipes.md
      - Trained policies and their files: policy-files.md
      - The shared network: shared-network.md
      - Your own stable-baselines3 models: stable-baselines3.md
  - Reference for measurements and sweeps:
      - Measured harvests and channels: traces.md
      - File formats for measurements: traces-formats.md
      - Gaps and clean-up: traces-cleanup.md
      - Options for measurements: traces-options.md
      - Sweeps: sweeps.md
      - The results of a sweep: sweeps-results.md
  - Explanation:
      - The model: model.md
      - Optimal power allocation: power-allocation.md
      - Hybrid NOMA and OMA: hybrid.md
      - Agents for hybrid access: hybrid-agents.md
      - Cooperation: cooperation.md
      - Agents for cooperation: cooperation-agents.md
      - The uplink: uplink.md
      - Agents for the uplink: agents-uplink.md
      - Packets, deadlines and age: traffic.md
      - Actions with traffic: traffic-actions.md
      - Agents and the upper bound with traffic: traffic-agents.md
      - Not modelled: not-modelled.md
  - Results:
      - Scores on the core model: results.md
      - Scores on the extensions: results-extensions.md
      - Speed and memory: speed.md
      - Known settings: known-settings.md
      - Known settings of the uplink and traffic: known-settings-uplink.md
      - The paper's figures: reproduction.md
  - Project:
      - Architecture: architecture.md
      - Upgrading: upgrading.md
# The site loads nothing from elsewhere: no web fonts, and equations are MathML.
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.top, search.highlight]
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
              returns_multiple_items: false
              returns_named_value: false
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

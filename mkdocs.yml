site_name: qrbp-gym
site_dir: build/site
strict: true
use_directory_urls: false  # so that it opens from a folder, with no server
hooks: [docs/hooks.py]
extra_css: [site.css]
exclude_docs: |
  *.py
  __pycache__
validation:
  links: { anchors: warn, unrecognized_links: warn, absolute_links: warn }
  nav: { omitted_files: warn }
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey }
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, { toc: { permalink: true, toc_depth: 3 } }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/staged]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            docstring_section_style: list
            filters: ["!^_", "!^model_"]
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Your own aircraft: vehicles.md
      - Your own mission: missions.md
      - Your own reward: rewards.md
      - Your own autopilot: autopilot.md
      - ArduPilot: autopilot-ardupilot.md
      - PX4: autopilot-px4.md
      - Scoring your policy: scoring.md
      - The built-in policies: controllers.md
      - Learning: learning.md
      - From simulator to aircraft: export.md
      - Batches: batches.md
      - Watching a flight: watching.md
      - Fitting measured tables: fitting.md
  - Environments:
      - What they share: environments.md
      - HoverToForward: envs/hover-to-forward.md
      - ForwardToHover: envs/forward-to-hover.md
      - Hover: envs/hover.md
      - Cruise: envs/cruise.md
      - RoundTrip: envs/round-trip.md
      - Track: envs/track.md
      - Recover: envs/recover.md
  - Background:
      - The plant: plant.md
      - The planners: planners.md
      - Validation: validation.md
      - Stability: stability.md
      - The paper's equations: equations.md
      - Departures from the paper: departures.md
      - Benchmarks: benchmarks.md
  - Reference:
      - Python: reference.md
      - Commands: commands.md
      - File formats and limits: formats.md
      - Architecture: architecture.md

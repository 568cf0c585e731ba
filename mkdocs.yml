site_name: swapgym
strict: true
theme: readthedocs
extra_css: [tables.css]
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options: {show_root_heading: true, show_root_full_path: false, show_source: false, show_bases: false, heading_level: 3, docstring_options: {warnings: false}}
nav:
  - Start: index.md
  - Envs:
      - envs/index.md
      - envs/station.md
      - envs/sairp.md
      - envs/network.md
      - envs/hub.md
      - envs/hydrogen.md
      - envs/market.md
  - Using it:
      - agents.md
      - benchmarking.md
      - diagnosis.md
      - learning.md
      - suites.md
      - libraries.md
      - leaderboard.md
      - leaderboard-core-v1.md
      - sizing.md
      - data.md
      - own-problems.md
      - teaching.md
      - teaching-notes.md
  - Reproductions:
      - reproductions/index.md
      - reproductions/station.md
      - reproductions/sairp.md
      - reproductions/network.md
      - reproductions/hub.md
      - reproductions/v2g.md
      - reproductions/hydrogen.md
  - Reference:
      - performance.md
      - limits.md
      - architecture.md
      - api.md

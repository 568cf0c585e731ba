# The manual. `zensical serve` shows it.
site_name: swapgym
theme:
  variant: classic
  font: false # so that the pages load nothing from other sites
  palette: {primary: teal, accent: teal}
  features: [navigation.tabs, navigation.footer, toc.integrate, content.code.copy]
extra_css: [theme/fit.css]
extra_javascript: [theme/fit.js]
markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warnings: false, returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            heading_level: 3
            group_by_category: false
            line_length: 100
            members: false # api.md lists the members that a user calls
            separate_signature: true
            show_bases: false
            show_labels: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - benchmarking.md
      - learning.md
      - libraries.md
      - diagnosis.md
      - solving.md
      - entering.md
      - suites.md
      - own-problems.md
      - sizing.md
      - data.md
      - real-station.md
      - teaching.md
      - course-plan.md
      - teaching-notes.md
  - Other kinds of RL:
      - constraints.md
      - pareto.md
      - offline.md
      - multi-agent.md
      - planning.md
      - generalisation.md
  - Environments:
      - envs/index.md
      - envs/station.md
      - envs/sairp.md
      - envs/network.md
      - envs/hub.md
      - envs/hydrogen.md
      - envs/market.md
  - Explanations:
      - models.md
      - gaps.md
      - protocol.md
      - training-methods.md
      - sizing-methods.md
      - comparison.md
  - Reference:
      - agents.md
      - wrappers.md
      - runs.md
      - commands.md
      - data-files.md
      - api.md
      - leaderboard.md
      - performance.md
      - limits.md
      - compatibility.md
      - glossary.md
      - architecture.md
  - Reproductions:
      - reproductions/index.md
      - reproductions/station.md
      - reproductions/network.md
      - reproductions/sairp.md
      - reproductions/hub.md
      - reproductions/v2g.md
      - reproductions/hydrogen.md

site_name: nbiot-gym
site_description: A Gymnasium environment for NB-IoT link adaptation, on a bit-true physical layer
use_directory_urls: false  # so that site/index.html works without a server
watch: [nbiot_gym, luts, agents, README.md, CHANGELOG.md, CONTRIBUTING.md]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

theme:
  name: material
  font: false  # no web fonts: a reader's browser contacts nobody
  features: [content.code.copy, navigation.footer]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - autorefs:
      resolve_closest: true  # some names are offered by two packages
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            filters: public  # a package's __all__
            heading_level: 1
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

# The manual's pages come first, from the table in README.md.
nav:
  - API reference:
      - nbiot_gym: api/nbiot_gym.md
      - agents: api/agents.md
      - agents.sb3: api/agents.sb3.md
      - agents.training: api/agents.training.md
      - cell: api/cell.md
      - envs: api/envs.md
      - links: api/links.md
      - luts: api/luts.md
      - phy: api/phy.md
      - phy.receiver: api/phy.receiver.md
      - phy.simulation: api/phy.simulation.md
      - phy.waveform: api/phy.waveform.md
      - rendering: api/rendering.md
      - satellite: api/satellite.md
      - scenarios: api/scenarios.md
      - scoring: api/scoring.md
      - sim: api/sim.md
      - wrappers: api/wrappers.md

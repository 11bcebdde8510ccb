site_name: rdcascade
site_dir: build/site
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorials:
      - A Turing pattern: tutorial.md
      - Boundary control: boundary.md
      - Sensors: sensors.md
      - A digital controller: rig.md
      - Gallery: gallery.md
  - How-to:
      - Put in your own model: own-model.md
      - Use your own controller: own-controller.md
      - Find the margins: margins.md
      - Allow for model error: robust.md
      - Simulate the actual loop: actual.md
      - Run sweeps: sweeps.md
      - Stream and resume long runs: long-runs.md
  - Reference:
      - Scenario files: scenario.md
      - Command line: cli.md
      - Python API: api.md
      - Result files: results.md
      - Performance: performance.md
  - Explanation:
      - The method: method.md
      - Departures from the paper: departures.md
      - Numerics: numerics.md
      - Architecture: architecture.md
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            merge_init_into_class: true
            docstring_section_style: list

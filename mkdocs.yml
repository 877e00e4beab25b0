site_name: fem-oed
site_description: Which experiment to run on a wall, and what it measured
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
extra_css: [site.css]
nav:
  - Start: index.md
  - Guides:
      - tutorial.md
      - isotherm.md
      - u-value.md
      - facade.md
      - thermal-bridge.md
      - own-physics.md
      - own-simulator.md
      - standard-tests.md
  - How to:
      - designing.md
      - fitting.md
      - data-files.md
      - materials.md
      - liquid-water.md
      - details.md
      - reports.md
      - cluster.md
  - Reference:
      - study-file.md
      - commands.md
      - python.md
      - statistics.md
  - Background:
      - method.md
      - validation.md
      - performance.md
      - paper.md
      - contributing.md

site_name: sparcode_gpu
theme: readthedocs
nav:
  - index.md
  - guide.md
  - python.md
  - exploring.md
  - command-line.md
  - lasso.md
  - gpu.md
  - cluster.md
  - method.md
  - accuracy.md
  - speed.md
  - paper.md
  - data.md
  - simulator.md
  - reference.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            show_root_heading: true
            show_source: false
            show_bases: false
            filters: ["!^_"]

site_name: hrps_pyomo
site_description: Size the PV, wind and storage of a railway power substation
strict: true
use_directory_urls: false  # so that the pages also open from the disk
watch: [hrps_pyomo, notebooks, scenarios]

nav:
  - index.md
  - Tutorials:
      - installing.md
      - tutorial.md
      - wayside-tutorial.md
  - How-to guides:
      - study.md
      - traction.md
      - us-tariffs.md
      - replay.md
      - ranges.md
      - sweeps.md
      - extending.md
      - recipes.md
      - own-strategy.md
      - upgrading.md
  - Reference:
      - scenario.md
      - input-files.md
      - results.md
      - plots-and-report.md
      - command-line.md
      - python.md
      - api.md
      - glossary.md
      - limits.md
  - Theory:
      - model.md
      - strategies.md
      - paper.md
      - benchmarks.md
      - references.md
  - Notebooks:
      - notebooks/01_size_a_substation.md
      - notebooks/02_the_model.md
      - notebooks/03_benders_by_hand.md
      - notebooks/04_collaborative_optimisation.md
      - notebooks/05_nonlinear_costs.md
      - notebooks/06_your_own_study.md
      - notebooks/07_extend_the_model.md
      - notebooks/08_your_own_strategy.md
      - notebooks/09_from_one_year_to_ten.md
      - notebooks/10_wayside_store.md
      - notebooks/11_reinforce_or_store.md
      - notebooks/12_dual_decomposition.md
  - For developers:
      - architecture.md
      - kernel.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the theme would fetch its fonts from another host
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [manual.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub makes, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

hooks:
  - tools/manual/repository.py
  - tools/manual/rendering.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

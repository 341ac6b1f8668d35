# The manual as a site: `make docs` builds it into site/, and any broken link or anchor fails the build.
site_name: chemcli
docs_dir: ../docs
site_dir: ../site
strict: true
use_directory_urls: false  # so that the pages also open straight from the disk
exclude_docs: tools/
hooks: [../docs/tools/mathml.py]
plugins: [search]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
nav:
  - index.md
  - tutorial.md
  - How-to:
      - how-to/gallery.md
      - how-to/channel.md
      - how-to/chamber.md
      - how-to/porous.md
      - how-to/self-made-gradient.md
      - how-to/plate.md
      - how-to/tracks.md
      - how-to/fit.md
      - how-to/errors.md
      - how-to/own-model.md
      - how-to/clusters.md
      - how-to/python.md
  - Reference:
      - reference/commands.md
      - reference/configs.md
      - reference/tables.md
      - reference/models.md
      - reference/file-format.md
      - reference/api.md
      - reference/performance.md
      - reference/validation.md
      - reference/architecture.md
  - Method:
      - method/overview.md
      - method/default.md
      - method/kinetic.md
      - method/space.md
      - method/measurements.md
      - method/paper.md
      - method/glossary.md
      - method/bibliography.md

# `rmot reproduce` copies this folder, adds the executed notebooks and the contents, and builds it.
title: Rough Martingale Optimal Transport
author: the RMOT compendium's contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [downloads]

execute:
  execute_notebooks: "off"

parse:
  myst_enable_extensions: [amsmath, attrs_inline, colon_fence, deflist, dollarmath]

latex:
  use_jupyterbook_latex: false

bibtex_bibfiles: [references.bib]

sphinx:
  config:
    # Jupyter Book's own list, with MathJax served locally and without the live-code button.
    extensions:
      - jupyter_book
      - myst_nb
      - rmot_lib.paper.site.reference
      - sphinx.ext.viewcode
      - sphinx-mathjax-offline
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_exercise
      - sphinx_external_toc
      - sphinx_proof
      - rmot_lib.paper.site.one_page
      - rmot_lib.paper.site.repairs
      - sphinx_togglebutton
      - sphinxcontrib.bibtex
    add_module_names: false
    autodoc_member_order: bysource
    autodoc_preserve_defaults: true
    # Annotations name private aliases, which would only be links to nowhere; the source has them.
    autodoc_typehints: none
    toc_object_entries_show_parents: hide
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    proof_title_format: "%t"
    html_copy_source: false
    html_show_copyright: false
    html_theme_options:
      navbar_persistent: []
      use_download_button: false
      search_bar_text: Search the book
      home_page_in_toc: true
    # Text from a user's file reaches these pages, and must stay text.
    myst_disable_syntax: [html_block, html_inline]
    myst_dmath_allow_digits: false
    myst_heading_anchors: 3
    nb_code_prompt_hide: Hide code
    nb_code_prompt_show: Code
    nb_merge_streams: true
    nb_render_markdown_format: myst

"""Tables, figures and HTML pages, from finished results.

`honeyjar_env.report.plots` and `honeyjar_env.report.pages` load Matplotlib, and so are imported by
name.
"""

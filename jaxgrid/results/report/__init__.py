"""The report of a run: `report.html`, the sheets of `results.xlsx`, and figures for papers.

sheets.py, means.py      simulate a design again, and collect its charts and tables
page.py                  fills the Jinja2 templates in templates/, which hold all the HTML
layout.py, diagram.py    prepare tables, charts and the one-line diagram for those templates
front.py, cases.py       prepare the sections on the Pareto front and on `[cases]`
exceedance.py            prepares the tables of P50 and P90
book.py                  fills the workbook
figures.py               draws charts with matplotlib
wording.py, notices.py, estimates.py  the wording and figures that all outputs share
"""

"""The live page of `jaxgrid serve`, on which a front follows the assumptions as they are moved.

opening.py                  makes the live study from a scenario or a run
assumptions.py              the numbers that the page can change
controls.py, sliders.py     the sliders for those numbers and for the sizes
variants.py                 the scenario with the page's values
search.py, warm_up.py       the search from the last front, and its compilation
answers.py                  a settled search, and the sheet of one of its designs
tabs.py, cancelling.py      the work for one request of a browser's tab, and its early end
content.py, templates/      the parts of the page
saving.py                   the run's folder and its scenario
server.py                   the web server, which alone imports Starlette and uvicorn
"""

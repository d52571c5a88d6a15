"""A small plant on two weeks of data, and a client for its live page."""

import http.client
import json
import threading
from contextlib import contextmanager
from itertools import count
from urllib.parse import urlsplit

import numpy as np
import pandas as pd

import jaxgrid as jg
from jaxgrid.live.assumptions import OTHERS
from jaxgrid.live.opening import live_study
from jaxgrid.live.server import LivePage, Server

TITLE = '<img src=x onerror="window.hacked=1"> & </script>Cove'
SCENARIO = f"""
name = '{TITLE}'
currency = "<b>X"

[project]
years = 20
discount_rate = 0.06

[load]
power = {{ file = "data/site.csv", column = "load_kw" }}

[pv]
kw = {{ min = 0, max = 400, default = 100 }}
profile = {{ file = "data/site.csv", column = "pv" }}
capex_per_kw = 1200

[battery]
kwh = {{ min = 0, max = 800, step = 10, default = 100 }}
capex_per_kwh = 400

[diesel]
kw = 60
capex_per_kw = 500
fuel_price = 1.0

[search]
minimize = ["lcoe", "fuel_litres"]
limits = {{ unmet_share = {{ max = 0.01 }} }}
"""


def write_site(folder, scenario=SCENARIO):
    hours, random = np.arange(14 * 24), np.random.default_rng(0)
    sun = np.maximum(np.sin((hours - 6) / 12 * np.pi), 0) * random.uniform(0.5, 1, 14).repeat(24)
    load_kw = 45 + 25 * np.sin((hours - 13) / 12 * np.pi) + random.uniform(0, 8, len(hours))
    times = pd.date_range("2021-06-01", periods=len(hours), freq="h", name="time")
    (folder / "data").mkdir(exist_ok=True)
    pd.DataFrame({"load_kw": load_kw, "pv": sun}, times).round(3).to_csv(folder / "data/site.csv")
    (folder / "cove.toml").write_text(scenario)
    return folder / "cove.toml"


def opened(source, overrides=None):
    return live_study(jg.load(source, overrides)._evaluator, str(source))


class Client:
    """One tab, without a browser."""

    _numbers = count()

    def __init__(self, study, address):
        self.study, self.url = study, urlsplit(address)
        self.tab, self._moves = f"tab {next(self._numbers)}", count()
        assumptions = study.variants.assumptions.items()
        self.values = {path: item.value for path, item in assumptions if item.group != OTHERS}

    def call(self, path, body=None, query=None, **headers):
        connection = http.client.HTTPConnection(self.url.netloc, timeout=600)
        text = json.dumps(body) if isinstance(body, dict) else body
        target = f"{path}?{self.url.query if query is None else query}"
        connection.request("GET" if body is None else "POST", target, text, headers)
        response = connection.getresponse()
        content = response.read().decode()
        connection.close()
        return response.status, content

    def updates(self, values=None, **keys):
        body = {"tab": self.tab, "move": next(self._moves), "values": self.values | (values or {})}
        return list(map(json.loads, self.call("/updates", body | keys)[1].splitlines()))

    def settle(self, values=None, **keys):
        last = self.updates(values, **keys)[-1]
        assert last["state"] == "complete", last
        return self.study.described(self.tab)


@contextmanager
def served(study, out):
    server = Server(LivePage(study, out, "cove", lambda folder: None), port=0)
    thread = threading.Thread(target=server.serve_until_stopped)

    def stop():
        study.cancel_all()
        server.should_exit = True
        thread.join()

    server.stop = stop
    thread.start()
    try:
        yield server
    finally:
        stop()

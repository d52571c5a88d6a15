"""The work for a browser's tab. Each request has the tab's whole state, and replaces the last."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from ..errors import InputError
from .answers import Answer, Described, Design
from .cancelling import raise_if_cancelled
from .content import Content, Shown, Update, Week
from .controls import checked_design
from .recent import Recent
from .search import Round, lead_row, search_from
from .variants import Values, Variant, Variants
from .warm_up import WarmUp

Send = Callable[[Update], None]
Name = Annotated[str, Field(max_length=200)]

_MOST_TABS, _MOST_ANSWERS = 100, 16
_UPDATE_INTERVAL_S = 0.4


class TabRequest(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

    tab: Name
    """A random name that the page gives itself each time it is loaded."""


class Request(TabRequest):
    """The state that a tab wants to show."""

    previous_tab: Name | None = None
    """The tab's name before it was reloaded or duplicated."""
    move: int = 0
    """The number of the request, by which a request that comes late is known."""
    values: dict[Name, float | None] = Field(default_factory=dict)
    design: dict[Name, float | Name] | None = None
    """The design to show in place of the recommended one."""
    week: int | None = Field(None, ge=1)
    year: int | None = Field(None, ge=1)


@dataclass
class Tab:
    starts: np.ndarray | None  # the last population, from which the next search starts
    pinned: Described | None = None
    described: Described | None = None  # on the page, once that is complete
    move: int = -1
    cancelled: threading.Event = field(default_factory=threading.Event)  # of the latest request


class LiveStudy:
    """A study with the tabs that show it. Tabs share compiled code and settled answers.

    Args:
        variants: The study.
        front: The designs from which the first search starts, if the study is that of a run.
    """

    def __init__(self, variants: Variants, front: pd.DataFrame | None = None) -> None:
        self.variants, self._warm_up = variants, WarmUp()
        self._tabs = Recent[str, Tab](_MOST_TABS)
        self._answers = Recent[object, Answer](_MOST_ANSWERS)
        self._first_starts = None
        if front is not None and (variant := variants.without_loading({})):
            self._first_starts = Round(variant).known_designs(front)

    def tab(self, name: str, previous_name: str | None = None) -> Tab:
        """Return a tab. A new one goes on from the tab of `previous_name`, which stays as it is."""
        previous = self._tabs.get(previous_name or "") or Tab(self._first_starts)
        return self._tabs.get(name) or self._tabs.put(name, Tab(previous.starts, previous.pinned))

    def begin(self, request: Request) -> threading.Event:
        """Cancel the tab's earlier request, and return the event that cancels this one."""
        tab, cancelled = self.tab(request.tab, request.previous_tab), threading.Event()
        if request.move <= tab.move:
            cancelled.set()
        else:
            tab.cancelled.set()
            tab.move, tab.cancelled, tab.described = request.move, cancelled, None
        return cancelled

    def cancel_all(self) -> None:
        for tab in self._tabs.items():
            tab.cancelled.set()

    def described(self, name: str) -> Described:
        if (described := self.tab(name).described) is None:
            raise InputError("wait until the search has settled")
        return described

    def respond(self, request: Request, send: Send) -> None:
        """Send the updates that lead to the requested state. Call `begin` first."""
        raise_if_cancelled()
        variants, tab = self.variants, self.tab(request.tab)
        values = variants.checked(request.values)
        chosen = checked_design(variants, request.design)
        content = Content(variants.wording, Week(request.week, request.year), tab.pinned)

        key = frozenset(variants.changes(values).items()), variants.kept_paths(values)
        answer = self._answers.get(key)
        if answer is None:
            answer = self._answers.put(key, self._search(tab, values, chosen, content, send))
        tab.starts = answer.settled.next_starts

        if (described := answer.known_description(chosen)) is None:
            row = answer.row(chosen)
            send(content.settled(answer, chosen, row))
            described = answer.describe(chosen, row)
        update = content.complete(described)
        raise_if_cancelled()
        tab.described = described
        send(update)
        self._warm_up.compile(answer.variant, rare=True)

    def _search(
        self, tab: Tab, values: Values, chosen: Design | None, content: Content, send: Send
    ) -> Answer:
        sent_s = -np.inf

        def show(state: str, variant: Variant, job: Round, table: pd.DataFrame) -> None:
            nonlocal sent_s
            front, feasible = job.front_of(table)
            lead = lead_row(variant, front) if feasible else 0
            rows = front.iloc[[lead]] if chosen is None else job.evaluate(pd.DataFrame([chosen]))
            row = rows.to_dict("records")[0]
            shown = Shown(variant, front, feasible, lead, row, chosen is not None)
            send(content.provisional(state, shown))
            sent_s = time.perf_counter()

        def report(job: Round, designs: np.ndarray) -> None:
            tab.starts = designs
            if time.perf_counter() - sent_s > _UPDATE_INTERVAL_S:
                show("searching", variant, job, job.table(designs))

        # Loading can take long, so the last front is first priced with the data that are there.
        starts, quick = tab.starts, self.variants.without_loading(values)
        is_repriced = False
        if starts is not None and quick and self._warm_up.is_done(quick):
            job, is_repriced = Round(quick), True
            show("repriced", quick, job, table := job.table(starts))

        variant = self.variants.loaded(values)
        if not self._warm_up.is_done(variant):
            send({"state": "compiling"})
            self._warm_up.compile(variant)
        job = Round(variant)
        if not is_repriced:
            table = job.table(job.random_designs() if starts is None else starts)
            if starts is not None:
                show("repriced", variant, job, table)
        return Answer(values, variant, search_from(variant, job.values_of(table), report))

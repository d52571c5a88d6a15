"""The arguments `rule`, `metrics` and `components` of `jaxgrid.load`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...errors import InputError, within
from .metrics import Derived, Peak, Total, check_metric_name
from .rule import Rule


@dataclass(frozen=True)
class Additions:
    """The code that a user adds to a study. The constructor checks the arguments' types."""

    rule: Rule | None = None
    metrics: Mapping[str, Total | Peak | Derived] = field(default_factory=dict)
    components: Mapping[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.rule is not None and not isinstance(self.rule, Rule):
            cure = (
                "jaxgrid.Rule(function)"
                if callable(self.rule)
                else 'an override of "dispatch.rule"'
            )
            raise InputError(f"rule: expected a jaxgrid.Rule; write {cure}")
        for argument in ("metrics", "components"):
            if not isinstance(getattr(self, argument), Mapping):
                raise InputError(f"{argument}: expected a dict, with a name for each entry")
        for name, metric in self.metrics.items():
            with within("metrics"):
                check_metric_name(name)
            if not isinstance(metric, Total | Peak | Derived):
                raise InputError(
                    f"metrics: {name} must be a jaxgrid.Total, a jaxgrid.Peak or a jaxgrid.Derived"
                )

    @property
    def step_metrics(self) -> dict[str, Total | Peak]:
        return {name: m for name, m in self.metrics.items() if not isinstance(m, Derived)}

    @property
    def derived_metrics(self) -> dict[str, Derived]:
        return {name: m for name, m in self.metrics.items() if isinstance(m, Derived)}

    @property
    def in_step(self) -> list[str]:
        """The additions that run in a plant's time step, in words for a message."""
        return [
            *(["rule"] if self.rule else []),
            *(f"metrics: {name}" for name in self.step_metrics),
            *(f"components: {name}" for name in self.components),
        ]

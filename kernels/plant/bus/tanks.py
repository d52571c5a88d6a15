"""The state of a store that shares a tank: its variables and the tank's, as one dict."""

from ...loop.cyclic import State
from ..roles import Store


def state_of_store(states: dict[str, State], path: str, store: Store) -> State:
    """The state that the store's methods see. `states` has each component's state, by path."""
    return states.get(path, {}) | (states[store.tank] if store.tank else {})


def with_state_of_store(
    states: dict[str, State], path: str, store: Store, new_state: State
) -> dict[str, State]:
    """A copy of `states`, with a state that the store's methods returned."""
    if not store.tank:
        return states | {path: new_state}
    tank_state = {name: new_state[name] for name in states[store.tank]}
    rest = {name: value for name, value in new_state.items() if name not in tank_state}
    return states | {path: rest, store.tank: tank_state}

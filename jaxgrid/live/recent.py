"""A store of the most recently used items, which several threads may share."""

import threading
from collections import OrderedDict
from typing import Generic, TypeVar

KeyT = TypeVar("KeyT")
ItemT = TypeVar("ItemT")


class Recent(Generic[KeyT, ItemT]):
    def __init__(self, most: int) -> None:
        self._most, self._lock = most, threading.Lock()
        self._items: OrderedDict[KeyT, ItemT] = OrderedDict()

    def get(self, key: KeyT) -> ItemT | None:
        with self._lock:
            if key in self._items:
                self._items.move_to_end(key)
            return self._items.get(key)

    def put(self, key: KeyT, item: ItemT) -> ItemT:
        """Store an item unless the key has one already, and return the one that is stored."""
        with self._lock:
            item = self._items.setdefault(key, item)
            while len(self._items) > self._most:
                self._items.popitem(last=False)
            return item

    def items(self) -> list[ItemT]:
        with self._lock:
            return list(self._items.values())

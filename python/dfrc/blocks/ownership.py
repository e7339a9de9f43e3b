"""Which flowgraph holds which of our blocks.

GNU Radio holds only the C++ half of a Python block, and crashes if the Python half is collected. It also
gives a block no way to reach its flowgraph. So each connection is mirrored here, in a tree of nodes that
lives as long as its top block. A node holds our Python halves and nothing of anyone else's, and it outlives
the Python half of a user's hierarchical block, just as the C++ half does.

GNU Radio has no hook for connections. Its Python ``hier_block2`` hands them to C++ through two methods that
it does not define itself, and this module defines them.
"""

import weakref
from collections.abc import Callable, Iterator
from typing import Any

from gnuradio import gr


class _Node:
    def __init__(self) -> None:
        self.block: Any = None  # if it is one of ours
        self.children: dict[int, _Node] = {}
        self.parents: weakref.WeakSet[_Node] = weakref.WeakSet()
        self.top_block: Callable[[], Any] = lambda: None  # a weak reference, at the root

    def blocks(self) -> Iterator[Any]:
        for child in list(self.children.values()):
            if child.block is not None:
                yield child.block
            yield from child.blocks()

    def top_blocks(self) -> Iterator[Any]:
        if (top_block := self.top_block()) is not None:
            yield top_block
        for parent in list(self.parents):
            yield from parent.top_blocks()


_nodes: "weakref.WeakValueDictionary[int, _Node]" = weakref.WeakValueDictionary()


def _node(block: Any) -> _Node:
    """The node of a block, given either half of it."""
    return _nodes.setdefault(block.unique_id(), _Node())


def keep_while_connected(block: Any) -> None:
    """Make ``block`` live as long as any flowgraph or hierarchical block that it gets connected in."""
    block._dfrc_node = _node(block)
    block._dfrc_node.block = block


def blocks_in(flowgraph: Any) -> list[Any]:
    """Our blocks that were connected in ``flowgraph``, at any depth."""
    return list(_node(flowgraph).blocks())


def top_blocks_of(block: Any) -> list[Any]:
    """The flowgraphs that ``block`` was connected in, at any depth."""
    return list(_node(block).top_blocks())


def _mirrored(method: str) -> Callable[..., None]:
    def connect(owner: Any, *endpoints: Any) -> None:
        getattr(owner._impl, method)(*endpoints)
        parent = owner._dfrc_node = _node(owner)
        if isinstance(owner, gr.top_block):
            parent.top_block = weakref.ref(owner)
        for block in endpoints[::2]:  # blocks and ports alternate
            if (child := _node(block)) is not parent:
                parent.children[block.unique_id()] = child
                child.parents.add(parent)

    return connect


for _method in ("primitive_connect", "primitive_msg_connect"):
    setattr(gr.hier_block2, _method, _mirrored(_method))

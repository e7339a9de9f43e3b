"""Which flowgraph holds which of our blocks.

GNU Radio holds only the C++ half of a Python block, and crashes if the Python half is collected. So the
connections are mirrored here, in a tree of nodes that holds our blocks and lives as long as its top block.

That takes a patch of ``gr.hier_block2`` and ``gr.top_block`` for the whole process. No hook on our own blocks
sees a user's hierarchical block being connected, whose Python half may then go. Nor would the C++ use count
tell: a hierarchical block with message ports holds itself and its contents for ever.
"""

import contextlib
import weakref
from collections.abc import Callable
from functools import partialmethod
from typing import Any

from gnuradio import gr

_nodes: "weakref.WeakValueDictionary[int, _Node]" = weakref.WeakValueDictionary()


class _Node:
    def __init__(self) -> None:
        self.block: Any = None  # if it is one of ours
        self.top_block: weakref.ref[Any] | None = None
        self.edges: list[tuple[Any, ...]] = []  # "stream" or "message", then nodes and ports in turn
        self.listed = False  # by msg_connect, after which disconnect(block) may leave its streams connected
        self.in_use: list[_Node] = []  # what a top block last started with, and may not have let go of
        self.pauses = 0  # its locks and stops since then

    def descendants(self) -> list["_Node"]:
        children = dict.fromkeys(end for edge in self.edges[:] for end in edge[1::2] if end is not self)
        return [node for child in children for node in (child, *child.descendants())]


def _node(block: Any) -> _Node:
    return _nodes.setdefault(block.unique_id(), _Node())


def keep_while_connected(block: Any) -> None:
    """Make ``block`` live as long as it is connected in a flowgraph or a hierarchical block."""
    block._dfrc_node = _node(block)
    block._dfrc_node.block = block


def keep_while_running(block: Any) -> list[weakref.ref[Any]]:
    """Make the top block that is starting ``block`` hold all that it runs, and refer weakly to it."""
    nodes = filter(None, (reference() for reference in _nodes.valuerefs()))
    roots = {node: node.top_block for node in nodes if node.top_block and _node(block) in node.descendants()}
    for root in roots:
        root.in_use, root.pauses = root.descendants(), 0
    return list(roots.values())


def blocks_in(flowgraph: Any) -> list[Any]:
    """Our blocks that are connected in ``flowgraph``, at any depth."""
    return [node.block for node in _node(flowgraph).descendants() if node.block is not None]


def _rewire(owner: Any, method: str, *ends: Any) -> None:
    """Call a method that connects or disconnects in C++, and do the same to the node of ``owner``."""
    getattr(owner._impl, method)(*ends)
    node = owner._dfrc_node = _node(owner)
    node.top_block = weakref.ref(owner) if isinstance(owner, gr.top_block) else None
    kind = "message" if "msg" in method else "stream"
    edge: Any = (kind, *(str(end) if place % 2 else _node(end) for place, end in enumerate(ends)))
    if "disconnect" not in method:
        node.edges.append(edge)
    elif method == "disconnect_all":  # it leaves the messages connected
        node.edges = [old for old in node.edges if old[0] == "message"]
    elif len(ends) > 1:
        node.edges = [old for old in node.edges if old != edge]
    elif not edge[1].listed:  # disconnect(block) leaves it connected to the owner's own ports
        node.edges = [old for old in node.edges if edge[1] not in old or node in old]
    for block, child in zip(ends[::2], edge[1::2], strict=True):
        child.listed |= kind == "message" and child is not node
        if child.listed and isinstance(block, gr.hier_block2_pb) and child not in (node, *node.descendants()):
            if child.block is None:  # GNU Radio still runs a listed hierarchical block, so a user's is kept
                node.edges.append(("stream", child))
            with contextlib.suppress(ValueError):  # and ours is struck off, as often as it is listed
                while child.block is not None:
                    owner._impl.primitive_disconnect(block)


def _release(top_block: Any, method: str, original: Callable[[Any], None]) -> None:
    """Lock, unlock, stop or wait, and then let go of the blocks that GNU Radio has done with."""
    original(top_block)
    node = _node(top_block)
    node.pauses = max(0, node.pauses + (-1 if method == "unlock" else 1))
    if method == "wait":
        node.in_use = []
    elif node.pauses == 0:  # it has started again, with what is connected now
        node.in_use = list(set(node.in_use).intersection(node.descendants()))


for _name in ("connect", "disconnect", "msg_connect", "msg_disconnect"):
    setattr(gr.hier_block2, f"primitive_{_name}", partialmethod(_rewire, f"primitive_{_name}"))
gr.hier_block2.disconnect_all = partialmethod(_rewire, "disconnect_all")
gr.top_block.lock = partialmethod(_release, "lock", lambda top_block: top_block._impl.lock())
for _name in ("unlock", "stop", "wait"):
    setattr(gr.top_block, _name, partialmethod(_release, _name, getattr(gr.top_block, _name)))

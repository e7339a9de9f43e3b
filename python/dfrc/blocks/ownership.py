"""Which flowgraph holds which of our blocks.

GNU Radio holds only the C++ half of a Python block, and crashes if the Python half is collected. So the
connections are mirrored here, in a tree of nodes that holds our blocks and lives as long as its top block.

That takes a patch of ``gr.hier_block2`` and ``gr.top_block`` for the whole process. No hook on our own blocks
sees a user's hierarchical block being connected, whose Python half may then go. Nor would the C++ use count
tell: a hierarchical block with message ports holds itself and its contents for ever.
"""

import contextlib
import weakref
from typing import Any, NamedTuple

from gnuradio import gr

_nodes: "weakref.WeakValueDictionary[int, _Node]" = weakref.WeakValueDictionary()


class _Edge(NamedTuple):
    """A connection from one node to another, or a single node that is held without one."""

    nodes: tuple["_Node", ...]
    ports: tuple[str, ...] = ()
    is_message: bool = False


class _Node:
    def __init__(self) -> None:
        self.block: Any = None  # if it is one of ours
        self.top_block: weakref.ref[Any] | None = None
        self.edges: list[_Edge] = []
        self.listed = False  # by msg_connect, after which disconnect(block) may leave its streams connected
        self.in_use: list[_Node] = []  # what a top block last started with, and may not have let go of
        self.pauses = 0  # its locks and stops since then

    def descendants(self) -> list["_Node"]:
        children = dict.fromkeys(end for edge in self.edges[:] for end in edge.nodes if end is not self)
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


# Each of these patches calls GNU Radio first, so that what it refuses leaves the mirror as it was.


def _connect(owner: Any, *ends: Any) -> None:
    owner._impl.primitive_connect(*ends)
    _mirror_of(owner).edges.append(_edge(*ends) if len(ends) > 1 else _Edge((_node(ends[0]),)))


def _msg_connect(owner: Any, *ends: Any) -> None:
    owner._impl.primitive_msg_connect(*ends)
    mirror, edge = _mirror_of(owner), _edge(*ends)._replace(is_message=True)
    mirror.edges.append(edge)
    for node in edge.nodes:
        if node is not mirror:
            node.listed = True


def _disconnect(owner: Any, *ends: Any) -> None:
    owner._impl.primitive_disconnect(*ends)
    if len(ends) > 1:
        _remove_edge(owner, _edge(*ends))
    else:
        _remove_block(owner, ends[0])
    _settle_listed(owner, ends)


def _msg_disconnect(owner: Any, *ends: Any) -> None:
    owner._impl.primitive_msg_disconnect(*ends)
    _remove_edge(owner, _edge(*ends)._replace(is_message=True))
    _settle_listed(owner, ends)


def _disconnect_all(owner: Any) -> None:
    """GNU Radio leaves the messages connected."""
    owner._impl.disconnect_all()
    mirror = _mirror_of(owner)
    mirror.edges = [edge for edge in mirror.edges if edge.is_message]


def _mirror_of(owner: Any) -> _Node:
    """The node of a flowgraph or a hierarchical block, which holds it from now on."""
    owner._dfrc_node = node = _node(owner)
    if isinstance(owner, gr.top_block):
        node.top_block = weakref.ref(owner)
    return node


def _edge(source: Any, source_port: Any, destination: Any, destination_port: Any) -> _Edge:
    return _Edge((_node(source), _node(destination)), (str(source_port), str(destination_port)))


def _remove_edge(owner: Any, removed: _Edge) -> None:
    mirror = _mirror_of(owner)
    mirror.edges = [edge for edge in mirror.edges if edge != removed]


def _remove_block(owner: Any, block: Any) -> None:
    """``disconnect(block)`` leaves it connected to the owner's own ports, and a listed one maybe to all."""
    mirror, node = _mirror_of(owner), _node(block)
    if not node.listed:
        mirror.edges = [edge for edge in mirror.edges if node not in edge.nodes or mirror in edge.nodes]


def _settle_listed(owner: Any, ends: tuple[Any, ...]) -> None:
    """GNU Radio still runs a listed hierarchical block that has lost its last connection."""
    mirror = _mirror_of(owner)
    for block in (end for end in ends if isinstance(end, gr.hier_block2_pb)):
        node = _node(block)
        if not node.listed or node is mirror or node in mirror.descendants():
            continue
        if node.block is None:  # a user's is kept
            mirror.edges.append(_Edge((node,)))
        else:  # ours is struck off, as often as it is listed
            with contextlib.suppress(ValueError):
                while True:
                    owner._impl.primitive_disconnect(block)


# These let go of the blocks that a top block has done with.
_stock_unlock, _stock_stop, _stock_wait = gr.top_block.unlock, gr.top_block.stop, gr.top_block.wait


def _lock(top_block: Any) -> None:
    top_block._impl.lock()
    _node(top_block).pauses += 1


def _unlock(top_block: Any) -> None:
    _stock_unlock(top_block)
    node = _node(top_block)
    node.pauses = max(node.pauses - 1, 0)
    if node.pauses == 0:  # it has started again, with what is connected now
        node.in_use = list(set(node.in_use).intersection(node.descendants()))


def _stop(top_block: Any) -> None:
    _stock_stop(top_block)
    _node(top_block).pauses += 1


def _wait(top_block: Any) -> None:
    _stock_wait(top_block)
    _node(top_block).in_use = []


gr.hier_block2.primitive_connect, gr.hier_block2.primitive_disconnect = _connect, _disconnect
gr.hier_block2.primitive_msg_connect, gr.hier_block2.primitive_msg_disconnect = _msg_connect, _msg_disconnect
gr.hier_block2.disconnect_all = _disconnect_all
gr.top_block.lock, gr.top_block.unlock, gr.top_block.stop, gr.top_block.wait = _lock, _unlock, _stop, _wait

"""`agents.onnx_graph` of a0344fb, which records arithmetic as the nodes of an ONNX graph."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from onnx import NodeProto, TensorProto, helper, numpy_helper


def _operator(kind: str, reflected: bool = False) -> Callable[["Node", Any], "Node"]:
    def apply(node: "Node", other: Any) -> "Node":
        return node.graph.add(kind, *((other, node) if reflected else (node, other)))

    return apply


class Node:
    """A tensor of the graph."""

    __array_ufunc__ = None  # makes NumPy's scalars defer to the reflected operators
    __add__ = __radd__ = _operator("Add")
    __mul__ = __rmul__ = _operator("Mul")
    __sub__ = _operator("Sub")
    __rsub__ = _operator("Sub", reflected=True)
    __truediv__ = _operator("Div")
    __rtruediv__ = _operator("Div", reflected=True)
    __lt__ = _operator("Less")
    __gt__ = _operator("Greater")
    __matmul__ = _operator("MatMul")
    __eq__ = _operator("Equal")  # type: ignore[assignment]

    def __init__(self, graph: "Graph", name: str) -> None:
        self.graph = graph
        self.name = name

    def __neg__(self) -> "Node":
        return self.graph.add("Neg", self)

    def __getitem__(self, index: tuple[Any, Any]) -> "Node":
        """A column, `[:, i]`, or a new axis, `[:, None]` or `[None, :]`."""
        if None in index:
            return self.graph.add("Unsqueeze", self, np.array([index.index(None)]))
        return self.graph.add("Gather", self, np.array(index[1]), axis=1)


def _function(kind: str) -> Callable[..., Node]:
    return lambda graph, *inputs: graph.add(kind, *inputs)


class Graph:
    """Stands in for `xp`. Plain numbers become float64 constants."""

    float32 = TensorProto.FLOAT
    float64 = TensorProto.DOUBLE
    int64 = TensorProto.INT64
    abs = _function("Abs")
    exp = _function("Exp")
    log = _function("Log")
    sqrt = _function("Sqrt")
    round = _function("Round")
    tanh = _function("Tanh")
    take = _function("Gather")
    minimum = _function("Min")
    where = _function("Where")

    def __init__(self) -> None:
        self.nodes: list[NodeProto] = []

    def add(self, kind: str, *inputs: Any, name: str = "", **attributes: Any) -> Node:
        """Record the ONNX operator `kind` on these inputs, and give its output."""
        names = [self.asarray(value).name for value in inputs]
        result = Node(self, name or f"t{len(self.nodes)}")
        self.nodes.append(helper.make_node(kind, names, [result.name], **attributes))
        return result

    def asarray(self, value: Any) -> Node:
        """A node as it is; a number or an array as a constant."""
        if isinstance(value, Node):
            return value
        array = value if isinstance(value, np.ndarray) else np.array(value, dtype=np.float64)
        return self.add("Constant", value=numpy_helper.from_array(array))

    def astype(self, node: Node, dtype: int) -> Node:
        """Cast to one of `float32`, `float64` and `int64`."""
        return self.add("Cast", node, to=dtype)

    def clip(self, node: Node, low: float, high: float) -> Node:
        """Hold each element between `low` and `high`."""
        return self.add("Min", self.add("Max", node, low), high)

    def sum(self, node: Node, axis: int) -> Node:
        """Add up along an axis, which is dropped."""
        return self.add("ReduceSum", node, np.array([axis]), keepdims=0)

    def stack(self, nodes: Sequence[Node], axis: int) -> Node:
        """Join nodes of one shape along a new axis."""
        return self.add(
            "Concat", *(self.add("Unsqueeze", node, np.array([axis])) for node in nodes), axis=axis
        )

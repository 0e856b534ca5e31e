import numpy as np
import onnxruntime
from onnx import helper


def test_the_released_graph_records_what_numpy_computes():
    from nbiot_gym.agents.onnx_graph import Graph, Node

    def formula(xp, rows):
        first, second = rows[:, 0], rows[:, 1]
        chosen = xp.where(first > second, xp.exp(-first), 2 / xp.sqrt(xp.abs(second)))
        columns = [xp.clip(1 - 3 * chosen, -2.0, 0.5), xp.astype(xp.round(first) == 1, xp.float64)]
        return xp.sum(xp.tanh(xp.stack(columns, axis=1) @ xp.asarray(np.eye(2))) * first[:, None], axis=1)

    graph = Graph()
    names = "rows", formula(graph, Node(graph, "rows")).name
    given, result = (helper.make_tensor_value_info(name, graph.float64, None) for name in names)
    model = helper.make_model_gen_version(
        helper.make_graph(graph.nodes, "formula", [given], [result]),
        opset_imports=[helper.make_opsetid("", 17)],
    )
    rows = np.random.default_rng(0).normal(size=(20, 2))
    (found,) = onnxruntime.InferenceSession(model.SerializeToString()).run(None, {"rows": rows})
    np.testing.assert_allclose(found, formula(np, rows))

import pickle
import tracemalloc

import numpy as np
import pytest
from random_tasks import CASES, one_dam, random_spec

import hydrogym
import oracle
from hydrogym import HydrogymError, HydrogymWarning, TooLargeError
from hydrogym.model.process import unroll

TEXT = """\
reservoirs:
  - {name: Blåsjø, capacity: 1000, initial: 5}
waterways:
  - {name: turbine, from: Blåsjø, max_flow: 4}
process:
  scenarios:
    - {probability: 0.5, price: [10, 12, 9], inflow: [1, 2]}
    - {probability: 0.5, price: [10, 7, 14], inflow: 1}
"""


def load_text(tmp_path, text, encoding="utf-8"):
    (tmp_path / "t.yaml").write_bytes(text.encode(encoding))
    return hydrogym.load(tmp_path / "t.yaml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity", "capacty", r"line 2: reservoirs\[0\].capacty: unknown key 'capacty'; did you mean 'capacity'"),
        ("1000", "-1", "capacity: should be greater than or equal to 0.*most water that the reservoir holds"),
        ("1000", "true", "capacity: should be a number"),
        ("1000", ".nan", "capacity"),
        ("initial: 5", "initial: 5000", "above its capacity"),
        ("initial: 5", "initial: 5, initial: 6", "line 2: duplicate key 'initial'"),
        ("from: Blåsjø", "from: Blasjø", "line 4.*did you mean 'Blåsjø'"),
        (", max_flow: 4", "", "needs a max_flow"),
        ("[1, 2]", "[1, 2, 3]", r"line 7: process.scenarios\[0\].inflow: needs one number, or 2 values"),
        ("[10, 7, 14]", "[10, x, 14]", r"price\[1\]: should be a number"),
        ("[10, 7, 14]", "[10, null, 14]", r"price\[1\]: should be a number"),
        ("[10, 7, 14]", "[10, true, 14]", r"price\[1\]: should be a number"),
        ("[10, 7, 14]", "[10, 1e999, 14]", "finite"),
        ("inflow: 1}", "inflow: {lake: 1}}", "there is no reservoir 'lake'"),
        ("0.5", "0.4", "sum to 0.8, not 1"),
        ("process:", "information: {sees: [snow]}\nprocess:", "no signal 'snow'"),
        ("process:", "timing: inflow_first\nrules: paper\nprocess:", "inflow_first needs 'rules: physical'"),
        ("process:", "version: 2\nnovelty: 1\nprocess:", "this release reads version 1"),
        ("process:", "name: !!python/object/apply:os.getcwd []\nprocess:", "tag.*is not allowed"),
        ("  scenarios", "\tscenarios", "line 6.*not tabs"),
        pytest.param(TEXT, "[" * 100_000, "nesting", id="endless nesting"),
        (TEXT, "", "is empty"),
        (TEXT, "[1, 2]", "should be a mapping"),
    ],
)
def test_a_mistake_names_the_file_the_place_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(HydrogymError, match=f"t.yaml.*{message}"):
        load_text(tmp_path, TEXT.replace(old, new))


@pytest.mark.filterwarnings("ignore:.*not Unicode")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_line_ends_and_spellings_of_numbers_give_the_same_task(tmp_path, encoding):
    other = load_text(tmp_path, TEXT.replace("1000", "1e3").replace("[10,", "[010,").replace("\n", "\r\n"), encoding)
    assert other.system.reservoirs == ("Blåsjø",)
    assert other.fingerprint == load_text(tmp_path, TEXT).fingerprint


def test_rounded_probabilities_are_scaled_with_a_warning(tmp_path):
    with pytest.warns(HydrogymWarning, match="sum to 0.999"):
        task = load_text(tmp_path, TEXT.replace("0.5", "0.4995"))
    assert task.process.probability.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    "text",
    [
        "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(40)),
        "a: " + "[" * 50 + "]" * 50,
        TEXT.split("process")[0]
        + "process: {markov: {stages: 10000, start: 1, transition: 1, states: ["
        + "{price: 1, signals: {a: 1, b: 1, c: 1, d: 1}}, " * 2000
        + "]}}",
    ],
    ids=["aliases", "nesting", "states x stages"],
)
def test_a_small_file_that_stands_for_a_huge_one_is_refused_in_little_memory(tmp_path, text):
    tracemalloc.start()
    with pytest.raises(TooLargeError, match="past the limit"):
        load_text(tmp_path, text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_arrays_an_npz_file_and_yaml_give_the_same_task(tmp_path):
    arrays = {"probability": [0.5, 0.5], "price": [[10, 12, 9], [10, 7, 14]], "inflow": [[[1], [2]], [[1], [1]]]}
    np.savez(tmp_path / "p.npz", **arrays)
    from_file = load_text(tmp_path, TEXT.split("process")[0] + "process: {file: p.npz}")
    from_arrays = hydrogym.load(one_dam(0, capacity=1000) | {"process": hydrogym.Scenarios(**arrays)})
    assert from_file.fingerprint == from_arrays.fingerprint == load_text(tmp_path, TEXT).fingerprint


def test_a_tree_past_the_limit_is_refused_before_it_is_built():
    spec = one_dam(0) | {
        "process": hydrogym.MarkovChain([0.5, 0.5], np.full((2, 2), 0.5), [[1] * 60, [2] * 60], np.ones((2, 59)))
    }
    with pytest.raises(TooLargeError, match="number of nodes in its tree is past the limit of 10,000,000"):
        oracle.solve(spec, "highs")
    with pytest.raises(TooLargeError, match="a task with delays must be unrolled"):
        oracle.solve(spec | {"information": {"price_delay": 1}})


@pytest.mark.parametrize("seed", range(40))
def test_a_chain_and_its_unrolled_scenarios_in_any_order_have_the_same_optimum(seed):
    spec = random_spec(seed, kind="markov", rules="physical", delays=False)
    task = hydrogym.load(spec)
    paths, _ = unroll(task.process, task.system.inflow_first, "", "")
    order = np.random.default_rng(seed).permutation(len(paths.probability))
    signals = {name: values[order] for name, values in paths.signals.items()}
    costs = [dam | {"shortfall_cost": c} for dam, c in zip(spec["reservoirs"], task.system.shortfall_cost, strict=True)]
    process = hydrogym.Scenarios(paths.probability[order], paths.price[order], paths.inflow[order], signals)
    shuffled = oracle.solve(spec | {"process": process, "reservoirs": costs}, "highs")
    assert shuffled.upper_bound == pytest.approx(oracle.solve(task, "highs").upper_bound)
    assert task.information.count_nodes(10**6) == task.tree.nodes


def test_a_wrong_name_suggests_the_nearest_task():
    with pytest.raises(HydrogymError, match="did you mean 'nordic-season'"):
        hydrogym.load("nordic-seasn")


def test_the_fingerprint_of_a_stored_task_never_changes():
    assert hydrogym.load(CASES / "pumped-hidden-regime.yaml").fingerprint[:16] == "87076166c92b61c8"


@pytest.mark.parametrize("name", ["hidden-inflow", "brazil", "nordic-continuous"])
def test_a_tasks_arrays_cannot_be_written_to(name):
    for task in (hydrogym.load(name), pickle.loads(pickle.dumps(hydrogym.load(name)))):
        system, process = task.system, task.process
        arrays = [system.initial, system.max_flow, system.operating.max_level]
        arrays.append(process.prices.offset if name == "nordic-continuous" else process.price)
        arrays += [task.tree.probability, task.tree.stage_of] if name == "hidden-inflow" else []
        for array in arrays:
            with pytest.raises(ValueError, match="read-only"):
                array *= 2


def test_the_arrays_that_a_task_was_made_from_stay_the_users():
    price = np.array([[1.0, 2.0]])
    task = hydrogym.load(one_dam(0) | {"process": hydrogym.Scenarios(np.ones(1), price, np.zeros((1, 1)))})
    price *= 2
    assert task.process.price.ravel().tolist() == [1, 2]

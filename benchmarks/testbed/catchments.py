"""One storm on two catchments in SWMM. Its toolkit holds one model at a time in each process."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.testbed.problem import Problem, factors, numbered

HYDROGRAPH_MINUTES = np.arange(1, 180)
STORM = [4, 9, 22, 58, 36, 17, 8, 3, 0]  # mm/h, for ten minutes each
HECTARES = [14, 3, 8, 1.5, 5]

SETTINGS = """[OPTIONS]
FLOW_UNITS CMS
INFILTRATION {infiltration}
FLOW_ROUTING {routing}
START_DATE 06/01/2020
START_TIME 00:00
END_DATE 06/01/2020
END_TIME 03:00
WET_STEP 00:01:00
ROUTING_STEP 20
VARIABLE_STEP 0
THREADS 1
[RAINGAGES]
gauge INTENSITY 0:10 1 TIMESERIES storm
[TIMESERIES]
{storm}
[OUTFALLS]
outfall 0 FREE
"""


def _settings(infiltration, routing):
    storm = "\n".join(f"storm {i // 6}:{i % 6}0 {rate}" for i, rate in enumerate(STORM))
    return SETTINGS.format(infiltration=infiltration, routing=routing, storm=storm)


def _catchment_input(values):
    """Five subcatchments along one sewer, with Horton infiltration."""
    sections = [_settings("HORTON", "KINWAVE")]
    for i, hectares in enumerate(HECTARES, 1):
        downstream = f"node{i + 1}" if i < len(HECTARES) else "outfall"
        width = values[f"width_{i}"] * 100 * hectares**0.5
        sections.append(f"""[SUBCATCHMENTS]
area{i} gauge node{i} {hectares} {values[f"impervious_{i}"]} {width} {values[f"slope_{i}"]} 0
[SUBAREAS]
area{i} 0.014 {values[f"overland_roughness_{i}"]} 1.5 4 25 OUTLET
[INFILTRATION]
area{i} {values[f"infiltration_{i}"]} 6 4 7 0
[JUNCTIONS]
node{i} {2 * (len(HECTARES) + 1 - i)} 4
[CONDUITS]
pipe{i} node{i} {downstream} 350 {values[f"pipe_roughness_{i}"]} 0 0
[XSECTIONS]
pipe{i} CIRCULAR 1.8 0 0 0
""")
    return "".join(sections)


def _pond_input(values):
    """Four subcatchments that drain to a pond, which has an orifice and an overflow weir."""
    sections = [_settings("GREEN_AMPT", "DYNWAVE")]
    for i, hectares in enumerate(HECTARES[:4], 1):
        width = values[f"width_{i}"] * 100 * hectares**0.5
        sections.append(f"""[SUBCATCHMENTS]
area{i} gauge pond {hectares} {values[f"impervious_{i}"]} {width} 1.5 0
[SUBAREAS]
area{i} 0.014 0.2 1.5 {values[f"depression_storage_{i}"]} 25 OUTLET
[INFILTRATION]
area{i} {values[f"suction_{i}"]} {values[f"conductivity_{i}"]} 0.2
""")
    sections.append(f"""[STORAGE]
pond 1 8 {values["initial_depth"]} FUNCTIONAL {values["bank_area"]} 1 {values["floor_area"]} 0 0
[OUTFALLS]
spillway 0 FREE
[ORIFICES]
orifice pond outfall SIDE 0 {values["orifice_coefficient"]} NO 0
[WEIRS]
weir pond spillway TRANSVERSE {values["weir_height"]} 1.8 NO 0 0
[XSECTIONS]
orifice CIRCULAR {values["orifice_diameter"]} 0 0 0
weir RECT_OPEN 4 {values["weir_length"]} 0 0
""")
    return "".join(sections)


def _outflow(input_text):
    """The flow through all outfalls in m³/s at each of `HYDROGRAPH_MINUTES`."""
    from swmm.toolkit import solver
    from swmm.toolkit.shared_enum import NodeResult, NodeType, ObjectType

    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"model.{suffix}") for suffix in ("inp", "rpt", "out")]
        paths[0].write_text(input_text)
        try:
            solver.swmm_open(*map(str, paths))
            nodes = range(solver.project_get_count(ObjectType.NODE))
            outfalls = [node for node in nodes if solver.node_get_type(node) == NodeType.OUTFALL]
            solver.swmm_start(False)
            flows = []
            for _ in HYDROGRAPH_MINUTES:
                solver.swmm_stride(60)
                flows.append(
                    sum(solver.node_get_result(node, NodeResult.TOTAL_INFLOW) for node in outfalls)
                )
            solver.swmm_end()
        finally:
            solver.swmm_close()
    return np.array(flows)


def _peak_and_volume(write_input, values, seed):
    flows = _outflow(write_input(values))
    return {"peak_flow": flows.max(), "volume": 60 * flows.sum()}


_INPUTS = {"catchment": _catchment_input, "detention_pond": _pond_input}

# A width is a multiple of the square root of its subcatchment's area.
PROBLEMS = [
    Problem(
        "catchment",
        factors(
            **numbered(
                5,
                impervious=(25, 70),
                width=(0.4, 1.6),
                slope=(0.5, 3),
                overland_roughness=(0.1, 0.35),
                infiltration=(25, 90),
                pipe_roughness=(0.011, 0.018),
            )
        ),
        ["peak_flow", "volume"],
        partial(_peak_and_volume, _catchment_input),
        simulator="swmm",
    ),
    Problem(
        "detention_pond",
        factors(
            **numbered(
                4,
                impervious=(25, 70),
                width=(0.4, 1.6),
                depression_storage=(2, 7),
                suction=(50, 200),
                conductivity=(1, 12),
            ),
            floor_area=(900, 2200),
            bank_area=(100, 400),
            initial_depth=(0, 0.3),
            orifice_diameter=(0.25, 0.55),
            orifice_coefficient=(0.58, 0.68),
            weir_height=(1.2, 2),
            weir_length=(2, 6),
        ),
        ["peak_flow", "volume"],
        partial(_peak_and_volume, _pond_input),
        held_out=True,
        simulator="swmm",
    ),
]


def hydrograph(problem: Problem, point: np.ndarray) -> np.ndarray:
    """The outflow in m³/s at each of `HYDROGRAPH_MINUTES`, for a full or reduced SWMM problem."""
    for full in PROBLEMS:
        if problem.name.removesuffix("_reduced") == full.name:
            return _outflow(_INPUTS[full.name](full.values(full.middle) | problem.values(point)))
    raise ValueError(f"{problem.name} has no hydrograph. Only {' and '.join(_INPUTS)} have one.")

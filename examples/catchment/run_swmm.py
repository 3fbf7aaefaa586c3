"""Run a SWMM input file, and print the flow into its outfall in m³/s, minute by minute."""

import sys

from swmm.toolkit import solver
from swmm.toolkit.shared_enum import NodeResult, ObjectType


def hydrograph(path):
    solver.swmm_open(path, f"{path}.rpt", f"{path}.out")
    outfall = solver.project_get_index(ObjectType.NODE, "outfall")
    solver.swmm_start(False)
    flows = []
    while solver.swmm_stride(60):
        flows.append(solver.node_get_result(outfall, NodeResult.TOTAL_INFLOW))
    solver.swmm_end()
    solver.swmm_close()
    return flows


if __name__ == "__main__":
    print("minute,flow")
    for minute, flow in enumerate(hydrograph(sys.argv[1]), 1):
        print(f"{minute},{flow}")

"""Two amplifiers in ngspice, which runs as a process of its own."""

import re
import subprocess
from functools import partial

from benchmarks.testbed.problem import Problem, factors

# The feedback inductor closes the loop for the operating point and opens it for the sweep.
OP_AMP = """Two-stage operational amplifier with a PMOS input pair
.model nch nmos level=1 vto={n_threshold} kp={n_conductance}u lambda={n_modulation}
+ gamma=0.45 tox=10n cgso=0.3n cgdo=0.3n
.model pch pmos level=1 vto=-{p_threshold} kp={p_conductance}u lambda={p_modulation}
+ gamma=0.5 tox=10n cgso=0.3n cgdo=0.3n
vsupply supply 0 {supply}
vsignal plus 0 dc {common_mode} ac 1
lfeedback output minus 1e9
cfeedback minus 0 1
ireference bias 0 {bias_current}u
mreference bias bias supply supply pch w={reference_width}u l={bias_length}u
mtail tail bias supply supply pch w={tail_width}u l={bias_length}u
msource output bias supply supply pch w={source_width}u l={bias_length}u
mminus mirror minus tail tail pch w={pair_width}u l={pair_length}u
mplus first plus tail tail pch w={pair_width}u l={pair_length}u
mdiode mirror mirror 0 0 nch w={mirror_width}u l={mirror_length}u
mmirror first mirror 0 0 nch w={mirror_width}u l={mirror_length}u
mdriver output first 0 0 nch w={driver_width}u l={driver_length}u
rnulling first nulling {nulling_resistance}
cmiller nulling output {miller_capacitance}p
cload output 0 {load_capacitance}p
.temp {temperature}
.control
op
let milliwatts = -1000 * v(supply) * i(vsupply)
echo power = $&milliwatts
ac dec 40 1 1e10
let margin = 180 + cph(v(output)) * 180 / pi
meas ac gain find vdb(output) at=1
meas ac hertz when vdb(output)=0 fall=1
meas ac phase_margin find margin when vdb(output)=0 fall=1
let megahertz = hertz / 1e6
echo bandwidth = $&megahertz
quit
.endc
.end
"""

AUDIO_AMPLIFIER = """A common-emitter stage and an emitter follower
.model first npn is=20f bf={first_beta} vaf={early_voltage} rb={base_resistance}
+ cjc={collector_capacitance}p cje=15p tf={transit_time}n
.model second npn is=20f bf={second_beta} vaf={early_voltage} rb={base_resistance}
+ cjc={collector_capacitance}p cje=15p tf={transit_time}n
vsupply supply 0 {supply}
vsignal signal 0 dc 0 ac 1
rsource signal input {source_resistance}k
cinput input base {input_capacitance}u
rupper supply base {upper_bias_resistance}k
rlower base 0 {lower_bias_resistance}k
qfirst collector base emitter first
rcollector supply collector {collector_resistance}k
rdegeneration emitter bypass {degeneration_resistance}
remitter bypass 0 {emitter_resistance}k
cbypass bypass 0 {bypass_capacitance}u
cstray collector 0 {stray_capacitance}p
qsecond supply collector follower second
rfollower follower 0 {follower_resistance}k
coutput follower output {output_capacitance}u
rload output 0 {load_resistance}k
cload output 0 {load_capacitance}p
.temp {temperature}
.control
ac dec 40 0.1 1e9
meas ac gain max vdb(output)
let relative = vdb(output) - gain
meas ac low_cutoff when relative=-3 rise=1
meas ac hertz when relative=-3 fall=1
let kilohertz = hertz / 1000
echo high_cutoff = $&kilohertz
quit
.endc
.end
"""


def _run(netlist, responses, values, seed):
    printed = subprocess.run(
        ["ngspice", "--batch", "--no-spiceinit"],
        input=netlist.format(**values),
        capture_output=True,
        text=True,
        timeout=60,
        check=False,
    ).stdout
    measured = dict(re.findall(r"^(\w+) *= *(-?\d\S*)", printed, re.MULTILINE))
    if not set(responses) <= set(measured):
        return None
    return {response: float(measured[response]) for response in responses}


def _circuit(name, netlist, responses, declared, held_out=False):
    model = partial(_run, netlist, responses)
    return Problem(name, declared, responses, model, held_out=held_out, simulator="ngspice")


PROBLEMS = [
    _circuit(
        "op_amp",
        OP_AMP,
        ["gain", "bandwidth", "phase_margin", "power"],  # dB, MHz, degrees, mW
        factors(
            supply=(3.0, 3.6),
            common_mode=(0.9, 1.3),
            temperature=(-10, 85),
            n_threshold=(0.5, 0.6),
            n_conductance=(150, 190),
            n_modulation=(0.04, 0.06),
            p_threshold=(0.55, 0.7),
            p_conductance=(52, 66),
            p_modulation=(0.05, 0.07),
            bias_current=(8, 24),
            reference_width=(10, 13),
            bias_length=(0.8, 1.6),
            tail_width=(10, 26),
            source_width=(25, 90),
            pair_width=(12, 50),
            pair_length=(0.8, 1.6),
            mirror_width=(3, 9),
            mirror_length=(0.8, 1.6),
            driver_width=(15, 55),
            driver_length=(0.6, 1.2),
            miller_capacitance=(1, 3.5),
            nulling_resistance=(200, 2500),
            load_capacitance=(4, 8),
        ),
    ),
    _circuit(
        "audio_amplifier",
        AUDIO_AMPLIFIER,
        ["gain", "low_cutoff", "high_cutoff"],  # dB, Hz, kHz
        factors(
            supply=(11, 13),
            temperature=(0, 60),
            first_beta=(100, 300),
            second_beta=(100, 300),
            early_voltage=(60, 120),
            base_resistance=(10, 60),
            collector_capacitance=(3, 8),
            transit_time=(0.3, 0.6),
            source_resistance=(0.3, 3),
            input_capacitance=(0.5, 4),
            upper_bias_resistance=(62, 75),
            lower_bias_resistance=(11, 13),
            collector_resistance=(2.7, 4.7),
            degeneration_resistance=(20, 150),
            emitter_resistance=(0.9, 1.2),
            bypass_capacitance=(22, 100),
            stray_capacitance=(2, 20),
            follower_resistance=(1, 3),
            output_capacitance=(4, 20),
            load_resistance=(1, 10),
            load_capacitance=(20, 300),
        ),
        held_out=True,
    ),
]

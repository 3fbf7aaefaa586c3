"""What the headings of a table mean, in the tools that we know and in common use.

Every pattern is matched against a whole heading in lower case, without spaces or underscores.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from doeservice.files.sheet import Role


class Layout(NamedTuple):
    tool: str
    # Each of these must match a heading.
    signature: tuple[str, ...]
    # The roles of the tool's own columns.
    roles: dict[Role, str]
    # What tells the runs apart, where they have a row for each step.
    run: str | None = None
    # Whether the tool writes all inputs before the first output.
    has_inputs_first: bool = False
    # Whether its step column stands between the inputs and the outputs.
    has_outputs_after_step: bool = False
    # Whether it runs every combination of the inputs, once for each value of this column.
    replication: str | None = None
    # Whether a table usually has several outputs, which nothing tells from the inputs.
    hides_outputs: bool = False

    def role(self, key: str) -> Role | None:
        return next((role for role, own in self.roles.items() if re.fullmatch(own, key)), None)


LAYOUTS = (
    Layout(
        "NetLogo",
        (r"\[runnumber\]", r"\[step\]"),
        {"counter": r"\[runnumber\]", "step": r"\[step\]"},
        run=r"\[runnumber\]",
        has_outputs_after_step=True,
    ),
    Layout(
        "Mesa",
        ("runid", "iteration", "step"),
        {"counter": "runid|iteration|agentid", "step": "step"},
        run="runid",
        replication="iteration",
        hides_outputs=True,
        has_inputs_first=True,
    ),
    Layout(
        "Optuna",
        ("params.+", "number|state|values?.*"),
        {
            "counter": "number",
            "status": "state",
            "factor": "params.+",
            "output": "values?.*|userattrs.+|intermediatevalues.+",
            "other": "datetime(start|complete)|duration|systemattrs.+|distributions.+",
        },
    ),
    Layout(
        "Dakota",
        ("(eval|mcmc)id",),
        {
            "counter": "(eval|mcmc)id",
            "output": r"(responsefn|objfn|leastsqterm|nln(in)?eqcon)\d*",
            "other": "interface",
        },
        has_inputs_first=True,
        hides_outputs=True,
    ),
    Layout(
        "Minitab",
        ("stdorder|runorder", "centerpt|pttype|blocks|runorder"),
        {
            "counter": r"(std|run)order\d*",
            # What an analysis stores in the worksheet.
            "output": r"(p?fits|resi|sres|tres|cook|dfit|psefits|coef|effe)\d*",
            "other": r"(centerpt|pttype)\d*",
        },
    ),
    Layout(
        "Design-Expert",
        ("std", "run"),
        {"counter": "std|run|id", "other": "select|(space|build|point)type|rowstatus"},
    ),
    Layout(
        "JMP",
        ("pattern",),
        {"output": "(predformula|predicted|residual|stderrpred).+|.+simulated"},
    ),
    Layout(
        "ANSYS",
        ("name", r"p\d+(-.+)?"),
        {"other": "name|retain(ed)?(data)?|updateorder"},
        hides_outputs=True,
    ),
)

_NUMBERED = r"(id|no\.?|nr\.?|num|number|index|idx|order|#)?"

# These usually tell the runs apart, and may also count the replications.
RUNS = re.compile(rf"(run|sim|simulation|trial|job|eval|evaluation){_NUMBERED}|id|uuid")
COUNTERS = re.compile(
    rf"{RUNS.pattern}|(rep|repl|replica|replication|replicate|repeat|repetition|iter|iteration|row"
    rf"|obs|observation|sample|std|standard){_NUMBERED}"
    r"|index|idx|#|no\.?|nr\.?|s\.?no\.?|unnamed:\d+(\.\d+)?|\.\.\.1"
)
# These name a combination of the factors, or are the only trace of one.
SCENARIOS = re.compile(
    r"(scenario|case|config|configuration|design|designpoint|dp|point|experiment|exp|test"
    rf"|treatment)({_NUMBERED}|name)|name|label|pattern"
)
BLOCKS = re.compile(r"(random)?blocks?|blk|(whole|sub)plots?|wp")
SEEDS = re.compile(r"(random|rng|rand|run|sim)?-?seed(s|value|set|used|\d)?|rng|randomstate")
STEPS = re.compile(
    r"(t|(sim|simulation|model)?time|(time)?step|tick|day|week|month|year|hour|period|epoch"
    r"|generation|round|cycle)s?([\[(].*[\])])?"
)
STATUSES = re.compile(r"(run|trial|job|exit|solver|sim|simulation)?(state|status)")
EXIT_CODES = re.compile(r"(exit|return)(code|status)")
REMARKS = re.compile(r"(note|comment|remark)s?|description|date|timestamp|datetime")
# Some tools, and some people, mark the two kinds of column.
INPUTS = re.compile(r"(inputs?|params?|parameters?|factors?|config)[.:/].+")
OUTPUTS = re.compile(r"(outputs?|metrics?|responses?|results?)[.:/].+")
# Words that are far more often in the name of an output than in that of an input.
OUTPUT_WORDS = re.compile(
    r"(?!.*(tol|max|limit|target|threshold|weight|coef)).*"
    r"(loss|error|rmse|accuracy|score|objective|throughput|utili[sz]ation|elapsed|converged"
    r"|(run|wall|cpu|solve|exec|execution)time|output|result|response).*"
)


def recognize(keys: Sequence[str]) -> Layout | None:
    def fits(layout: Layout) -> bool:
        patterns = map(re.compile, layout.signature)
        return all(any(map(pattern.fullmatch, keys)) for pattern in patterns)

    return next(filter(fits, LAYOUTS), None)

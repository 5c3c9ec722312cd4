"""Specs with all that an appraisal adds: a perspective, an intervention, a shortfall and a scenario's distributions."""

from dataclasses import dataclass, replace

from oracle.appraisal import Shortfall
from oracle.expressions import By, Expression, Name, Number, Select, Uniform
from oracle.generate import Builder, PartitionBuilder
from oracle.spec import NEW, Definition, Outcome, Place, Reward, Spec, Strategy, block, listed
from oracle.values import Scope, Values

GRADES = ("mild", "moderate", "severe")
THRESHOLD = 20_000


@dataclass(frozen=True)
class DirichletRows(Expression):
    """Its value is the base case: each count's share of its row."""

    counts: Expression

    def __str__(self):
        return f"dirichlet({self.counts} over to_grade)"

    def value(self, point):
        return self.counts.value(point) / sum(self.counts.value(point.at({"to_grade": x})) for x in GRADES)


class Uncertain(Definition):
    def __str__(self):
        return f"param {self.name}[{listed(self.dimensions)}] ~ {self.value}"


@dataclass(frozen=True)
class Appraisal:
    written: Spec
    changed: Spec  # what the scenario makes of it
    counted: tuple  # the outcomes of the perspective
    shortfall: Shortfall
    changes: tuple  # the lines of the scenario

    def statements(self):
        perspectives = ["perspective narrow = price, patient", f"perspective wide = {listed(self.counted)}"]
        return [*self.written.statements(), *perspectives, str(self.shortfall), block("scenario other", self.changes)]


def new_distributions(choose):
    """Changes to `weight`, whose base case is 0.4, each with the base case that it leaves."""
    return choose.one(
        [
            ("weight ~ uniform(min = 0.1, max = 0.2)", 0.15),
            ("weight ~ beta(alpha = 3, beta = 9)", 0.25),
            ("weight ~ lognormal(median = 0.3, sdlog = 0.2)", 0.3),
            ("weight ~ beta(mean = weight / 2, sd = 0.05)", 0.2),
            ("weight = 0.35 ~ beta(mean = 0.1, sd = 0.02)", 0.35),
        ]
    )


def closed_spec(choose, family):
    """A builder and its spec, which is small, and in which nobody arrives, as a shortfall needs."""
    while True:
        builder = PartitionBuilder(choose) if family == "partition" else Builder(choose, family)
        spec = builder.spec()
        settings = spec.settings | {"horizon": builder.values.cycles(choose.one([6, 10]))}
        outcomes = tuple(each for each in spec.outcomes if "reaches(" not in str(each))[:3]
        spec = replace(spec, settings=settings, outcomes=outcomes, strategies=spec.strategies[:2])
        is_small = len(spec.strata) == 1 and len(repr(spec)) < 2500
        if is_small and all(line.sources[0].name != NEW for line in spec.transitions):
            return builder, spec


def appraisal(choose, family):
    builder, spec = closed_spec(choose, family)
    dimensions = spec.dimensions | {"sex": ("female", "male"), "grade": GRADES, "to_grade": GRADES}
    values = Values(choose, dimensions, spec.strata, spec.states, builder.values.cycle)
    values.tables = list(spec.tables)

    def by_sex():
        varying = values.fraction(Scope(spec.strata, time=True)) + values.by(spec.strata[0], values.number)
        return (0.1 + varying) / 2.1 * By("sex", (Number(0.9), Number(0.7)))

    def stays(value):
        return Reward("stay", value, tuple(map(Place, spec.states)))

    def entry():
        return Select(Select(Name("moves"), "grade", choose.one(GRADES)), "to_grade", choose.one(GRADES))

    rows = tuple(By("to_grade", tuple(map(Number, choose.some(range(1, 60), 3, 3)))) for _ in GRADES)
    definitions = (
        Uncertain("param", "moves", DirichletRows(By("grade", rows)), ("grade", "to_grade")),
        Definition("param", "weight", Uniform(0.3, 0.5)),
        Definition("param", "fee", By("sex", (Number(30), Number(50))), ("sex",)),
        Definition("let", "dose", Number(1)),
    )
    fees = Select(Name("fee"), "sex", "female") + 2 * Select(Name("fee"), "sex", "male")
    # The scale puts the proportional shortfall in each band of severity.
    quality = choose.one([1, 0.1, 0.03]) * Name("dose")
    outcomes = (
        Outcome("cost", "price", (stays(fees * Name("dose") / values.cycle),)),
        Outcome("utility", "patient", (stays(quality * Name("weight")),)),
        Outcome("utility", "carer", (stays(quality * entry() / 2),)),
        Outcome("disability", "harm", (stays(quality * entry() / 10),)),
    )
    strategies = spec.strategies or (Strategy("usual"),)
    strategies += (Strategy("novel", {"dose": Number(1.3)}, strategies[-1].name),)
    horizon = choose.one([None, values.cycles(choose.one([4, 16]))])
    shortfall = Shortfall(choose.one(strategies), 0.1 * by_sex() / values.cycle, by_sex(), horizon, 0.3)
    written = replace(
        spec,
        settings=spec.settings | {"intervention": "novel", "wtp": f"[{THRESHOLD}]"},
        dimensions=dimensions,
        tables=tuple(values.tables),
        definitions=spec.definitions + definitions,
        outcomes=spec.outcomes + outcomes,
        strategies=strategies,
    )
    change, weight = new_distributions(choose)
    bases = {"weight": Number(weight), "fee": By("sex", (Number(30), Number(80)))}
    changed = replace(
        written, definitions=tuple(replace(x, value=bases.get(x.name, x.value)) for x in written.definitions)
    )
    costs = [each.name for each in spec.outcomes if each.kind == "cost"]
    counted = ("price", *choose.some(costs, 0, 2), "patient", *choose.some(["carer", "harm"], 2, 2))
    changes = (change, "fee[sex = male] ~ gamma(mean = 80, sd = 5)", "perspective = wide")
    return Appraisal(written, changed, counted, shortfall, changes)

"""The capacity-price dual of a program whose scenarios are listed."""

from tfm_sppy.formulation.menus import MenuTree, option_rows
from tfm_sppy.formulation.program import Program
from tfm_sppy.recourse.network.dual import Dual
from tfm_sppy.recourse.network.sweeps import Members, Sweeps
from tfm_sppy.runtime.crew import Crew
from tfm_sppy.runtime.deadline import Deadline


class CapacityDual(Dual):
    """`tree` turns the shares of its options into those of the program's choices."""

    def __init__(self, program: Program, deadline: Deadline, crew: Crew | None = None) -> None:
        listed = [(leaf.probability, *leaf.weather.scenarios()) for leaf in program.leaves]
        members = Members.of([(share * chances, rows) for share, chances, rows in listed])
        self.program, self.tree = program, MenuTree(program, members.first)
        sweeps = Sweeps(program.groups.passages, self.tree.menus, members, crew or Crew(), deadline)
        stage, tree = program.first_stage, self.tree
        rows = option_rows(stage.rows, tree.options, program.probabilities, tree.menus)
        super().__init__(sweeps, tree.costs(stage.costs), rows)

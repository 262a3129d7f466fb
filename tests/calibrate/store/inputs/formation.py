from halocal.model import ConcentrationModel, Parameter


class FormationTime(ConcentrationModel):
    parameters = (Parameter("c0", 8.0, "c_0", uniform=(1.0, 30.0)), Parameter("power", 0.5, uniform=(0.0, 2.0)))

    def concentration(self, trees, nodes, values):
        return values["c0"] * (trees.age(nodes) / trees.formation_age(nodes)) ** values["power"]

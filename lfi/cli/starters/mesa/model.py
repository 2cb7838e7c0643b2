"""A rumour among 1,000 people, in plain Mesa. Put your own model in its place."""

import mesa


class Person(mesa.Agent):
    def __init__(self, model: "Rumour", state: str) -> None:
        super().__init__(model)
        self.state = state

    def step(self) -> None:
        if self.state != "spreading":
            return
        other = self.random.choice(self.model.people)
        if other.state == "unaware" and self.random.random() < self.model.persuasion:
            other.state = "spreading"
        if self.random.random() < self.model.boredom:
            self.state = "bored"


class Rumour(mesa.Model):
    def __init__(
        self, n: int = 500, persuasion: float = 0.5, boredom: float = 0.2, seed: int | None = None
    ) -> None:
        super().__init__(seed=seed)
        self.persuasion, self.boredom = persuasion, boredom
        self.people = [Person(self, "spreading" if i < n / 10 else "unaware") for i in range(n)]
        self.datacollector = mesa.DataCollector(
            {
                "spreading": lambda model: sum(a.state == "spreading" for a in model.agents),
                "aware": lambda model: sum(a.state != "unaware" for a in model.agents),
            }
        )
        self.datacollector.collect(self)

    def step(self) -> None:
        self.agents.shuffle_do("step")
        self.datacollector.collect(self)

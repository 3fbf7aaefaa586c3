"""Agents in Mesa who each start with the same wealth, and hand a coin to somebody at each step."""

import sys

import mesa

AGENTS, STEPS = 300, 100


class Person(mesa.Agent):
    def __init__(self, model, wealth):
        super().__init__(model)
        self.wealth = wealth

    def give(self):
        if self.wealth > 0:
            self.wealth -= 1
            self.random.choice(self.model.people).wealth += 1


class Economy(mesa.Model):
    def __init__(self, coins, seed):
        super().__init__(seed=seed)
        self.people = [Person(self, coins) for _ in range(AGENTS)]
        self.datacollector = mesa.DataCollector({"gini": Economy.gini})
        self.datacollector.collect(self)

    def step(self):
        self.agents.shuffle_do("give")
        self.datacollector.collect(self)

    def gini(self):
        wealths = sorted(person.wealth for person in self.people)
        spread = sum((2 * rank - AGENTS - 1) * each for rank, each in enumerate(wealths, 1))
        return spread / (AGENTS * sum(wealths))


if __name__ == "__main__":
    economy = Economy(coins=int(sys.argv[1]), seed=int(sys.argv[2]))
    for _ in range(STEPS):
        economy.step()
    economy.datacollector.get_model_vars_dataframe().to_csv("steps.csv", index_label="step")

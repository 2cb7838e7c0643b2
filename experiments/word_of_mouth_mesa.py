"""The word-of-mouth model agent by agent, as Mesa's tutorial would write it."""

import itertools

import mesa

from lfi_models.word_of_mouth import SOURCES


class Consumer(mesa.Agent):
    """Knows something of the product, and buys it once it likes it enough."""

    def __init__(self, model, liking, disliking, criterion, exposure):
        super().__init__(model)
        if self.random.random() < 0.9:
            self.taste = self.draw(liking, 15, 35, 95)
        else:
            self.taste = self.draw(disliking, 15, -95, -35)
        self.influence = self.draw(10, 3, 0, 20)
        self.criterion = self.draw(criterion, 10, 0, 100)
        self.exposure = self.random.uniform(0, exposure)
        self.knowledge = self.preference = 0.0
        self.bought = False
        self.friends = []  # those that this one may start a conversation with

    def draw(self, mean, sd, low, high):
        while not low <= (value := self.random.gauss(mean, sd)) <= high:
            pass
        return value

    def learn(self, knowledge):
        doubt = 20 + abs(self.preference - self.taste * self.knowledge / 100)
        self.preference += self.taste * (knowledge - self.knowledge) * 0.2 / doubt
        self.knowledge = knowledge

    def hear(self, knowledge, preference, influence, attention):
        sway = min(max((10 + influence - self.influence) / 20, 0), 1)
        pull = (100 + knowledge - self.knowledge) / 200 * sway
        self.learn(self.knowledge + attention * (100 - self.knowledge) * knowledge / 100)
        self.preference += attention * (preference - self.preference) * pull

    def talk_to(self, other):
        attention = self.random.uniform(0.01, 0.15)
        said = self.knowledge, self.preference, self.influence
        self.hear(other.knowledge, other.preference, other.influence, attention)
        other.hear(*said, attention)

    def see_adverts(self):
        if self.random.random() < self.exposure * self.model.campaign:
            source = self.model.sources[self.random.random() >= 0.8]
            self.hear(*source, self.random.uniform(0.01, 0.15))

    def meet_friends(self):
        for friend in self.friends:
            if self.random.random() < self.model.talk:
                self.talk_to(friend)

    def decide(self):
        if not self.bought and self.preference >= self.criterion:
            self.bought = True
            self.learn((self.knowledge + 100) / 2)
        self.learn(self.knowledge * (1 - self.model.forgetting))


class WordOfMouth(mesa.Model):
    """500 consumers in groups of 2 to 8 friends. A step is a week."""

    def __init__(
        self,
        liking=75,
        disliking=-75,
        criterion=65,
        exposure=0.25,
        talk=0.1,
        forgetting=0.01,
        seed=None,
    ):
        super().__init__(seed=seed)
        self.talk, self.forgetting, self.day = talk, forgetting, 0
        self.sources = SOURCES.tolist()
        self.consumers = [
            Consumer(self, liking, disliking, criterion, exposure) for _ in range(500)
        ]
        left = self.consumers
        while left:
            size = self.random.randint(2, 8)
            size += len(left) - size == 1
            group, left = left[:size], left[size:]
            for one, other in itertools.combinations(group, 2):
                one.friends.append(other)
        self.datacollector = mesa.DataCollector(
            {"sales": lambda model: sum(agent.bought for agent in model.agents)}
        )

    def step(self):
        for _ in range(7):
            self.campaign = 1 - 0.75 * min(self.day / 75, 1)
            self.agents.do("see_adverts")
            for _ in range(5):
                one, other = self.random.sample(self.consumers, 2)
                one.talk_to(other)
            self.agents.do("meet_friends")
            self.agents.do("decide")
            self.day += 1
        self.datacollector.collect(self)

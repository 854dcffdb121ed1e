"""What all actors of the simulation have in common."""


def act(weight, *features):
    """Mark a method as something that can happen in a life which has all these features."""

    def mark(method):
        method.weight, method.features = weight, set(features)
        return method

    return mark


class Actor:
    def __init__(self, life):
        self.life, self.world, self.random, self.judge = life, life.world, life.random, life.judge
        self.features, self.note = life.features, life.note

    def acts(self):
        marked = (getattr(self, name) for name, member in vars(type(self)).items() if hasattr(member, "weight"))
        return [method for method in marked if method.features <= self.features]

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, candidates):
        """One of the candidates, or None if there are none."""
        candidates = list(candidates)
        return self.random.choice(candidates) if candidates else None

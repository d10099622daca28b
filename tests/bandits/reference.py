"""Policies written the plain way, with dense matrices and a direct solve at every step."""

import numpy as np


class PlainLinUcb:
    """All three models as one joint ridge problem over named weights."""

    def __init__(self, model="disjoint", kappa=1.0, ridge=1.0):
        self.model, self.kappa, self.ridge = model, kappa, ridge
        self.rows, self.rewards = [], []

    def row(self, context, arm):
        x = {"1": 1.0, **context}
        own = {("own", arm["id"], name): value for name, value in x.items()}
        shared = {
            ("shared", left, right): value * other
            for left, value in x.items()
            for right, other in {"1": 1.0, **arm["features"]}.items()
        }
        return {"disjoint": own, "shared": shared, "hybrid": own | shared}[self.model]

    def learn(self, context, arm, reward):
        self.rows.append(self.row(context, arm))
        self.rewards.append(reward)

    def posterior(self, context, arms, weights=None):
        """The mean and the covariance of the arms' expected rewards."""
        asked = [self.row(context, arm) for arm in arms]
        names = sorted({name for row in self.rows + asked for name in row})
        past, now = (
            np.array([[row.get(name, 0.0) for name in names] for row in rows]).reshape(
                -1, len(names)
            )
            for rows in (self.rows, asked)
        )
        weighted = past.T * (1.0 if weights is None else weights)
        a = self.ridge * np.eye(len(names)) + weighted @ past
        return now @ np.linalg.solve(a, weighted @ self.rewards), now @ np.linalg.solve(a, now.T)

    def scores(self, context, arms, weights=None):
        mean, covariance = self.posterior(context, arms, weights)
        return mean + self.kappa * np.sqrt(covariance.diagonal())


def random_arms(random, count=4):
    return [
        {"id": f"arm{n}", "features": {"p": random.normal(), f"kind{n % 2}": 1.0}}
        for n in range(count)
    ]


def random_context(random, width=6):
    return {f"f{n}": random.normal() for n in random.permutation(width) if random.random() < 0.6}


def teach(random, policies, arms, lessons, context=random_context):
    for _ in range(lessons):
        x, arm = context(random), arms[random.integers(len(arms))]
        reward = 0.5 * x.get("f0", 0.0) * arm["features"]["p"] + float(random.random() < 0.3)
        for policy in policies:
            policy.learn(x, arm, reward)


def scores_of(policy, context, arms):
    return np.array(list(policy.scores(context, arms).values()))

"""Prints seeded inferences of five models, and then each model's daily performance by scikit-learn."""

import json

import numpy as np
from sklearn import metrics

START, DAY, DAYS, REQUESTS = 1_767_225_600_000, 86_400_000, 3, 500
CLASSES = ["cat", "dog", "eel"]
random = np.random.default_rng(6)


def binary():
    scores = random.beta(2, 3, REQUESTS).round(3)
    labels, verdicts = (random.random(REQUESTS) < scores**1.3).astype(int), scores > 0.5
    bins = np.searchsorted(np.arange(1, 10) / 10, scores)
    figures = {
        "auc": metrics.roc_auc_score(labels, scores),
        "log_loss": metrics.log_loss(labels, scores),
        "brier": metrics.brier_score_loss(labels, scores),
        "calibration": np.abs(np.bincount(bins, scores - labels)).sum() / REQUESTS,
        "precision": metrics.precision_score(labels, verdicts),
        "recall": metrics.recall_score(labels, verdicts),
        "f1": metrics.f1_score(labels, verdicts),
        "accuracy": metrics.accuracy_score(labels, verdicts),
    }
    return scores.tolist(), labels.tolist(), figures


def regression():
    labels = random.lognormal(3, 1, REQUESTS)
    scores = labels + random.normal(2, 5, REQUESTS)
    figures = {
        "mae": metrics.mean_absolute_error(labels, scores),
        "rmse": metrics.root_mean_squared_error(labels, scores),
        "bias": np.mean(scores - labels),
    }
    return scores.tolist(), labels.tolist(), figures


def multiclass(names, has_chances):
    chances = random.dirichlet([1, 1, 1], REQUESTS)
    labels = [names[random.choice(3, p=own)] for own in chances]
    classes = [names[at] for at in chances.argmax(axis=1)]
    figures = {
        "accuracy": metrics.accuracy_score(labels, classes),
        "f1": metrics.f1_score(labels, classes, average="macro"),
    }
    if not has_chances:
        return classes, labels, figures
    scores = [dict(zip(names, own, strict=True)) for own in chances.tolist()]
    return scores, labels, figures | {"log_loss": metrics.log_loss(labels, chances)}


MODELS = {
    "binary": binary,
    "regression": regression,
    "chances": lambda: multiclass(CLASSES, True),
    "classes": lambda: multiclass(CLASSES, False),
    "codes": lambda: multiclass([0, 1, 2], False),
}
events, expected = [], []
for day, (model, draw) in ((day, each) for day in range(DAYS) for each in MODELS.items()):
    scores, labels, figures = draw()
    expected.append({"model": model, "day": day, "figures": {name: float(x) for name, x in figures.items()}})
    for at, (score, label) in enumerate(zip(scores, labels, strict=True)):
        time = START + day * DAY + at * DAY // REQUESTS
        ids = {"product": model, "model": model, "request_id": f"{day}-{at}", "timestamp": time}
        # A third of the labels come at once, and the others up to 4 days later.
        delay = 0 if at % 3 == 0 else int(random.integers(1, 4 * DAY))
        scored = ids | {"features": {"x": at}, "score": score}
        events += [scored, ids | {"timestamp": time + delay, "label": label}] if delay else [scored | {"label": label}]
print(json.dumps(sorted(events, key=lambda event: event["timestamp"])))
print(json.dumps(expected))

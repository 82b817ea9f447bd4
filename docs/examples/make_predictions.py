"""Prints a made-up churn model's predictions, as CSV: python3 make_predictions.py > churn.csv

There are 400 a day for 21 days. From the 18th day on, the model gets `monthly_spend` in cents and not in euros.
"""

import math
import random
from datetime import UTC, datetime, timedelta

START = datetime(2026, 3, 1, tzinfo=UTC)
BROKEN_FROM = START + timedelta(days=17)
DAYS = 21
ROWS_A_DAY = 400


def churn_probability(tenure_months: int, monthly_spend: float, plan: str) -> float:
    logit = 3.0 - 0.04 * tenure_months - 0.06 * min(monthly_spend, 100) + (0.5 if plan == "basic" else 0)
    return 1 / (1 + math.exp(-logit))


def main() -> None:
    rng = random.Random(1)
    print("timestamp,request_id,tenure_months,monthly_spend,plan,score,label")
    for row in range(DAYS * ROWS_A_DAY):
        at = START + timedelta(days=(row + rng.random()) / ROWS_A_DAY)
        tenure_months = rng.randint(1, 48)
        euros = rng.uniform(10, 90)
        plan = rng.choice(["basic", "basic", "plus", "pro"])
        label = int(rng.random() < churn_probability(tenure_months, euros, plan))
        spend = euros * 100 if at >= BROKEN_FROM else euros
        score = churn_probability(tenure_months, spend, plan)
        print(f"{at:%Y-%m-%dT%H:%M:%SZ},r-{row},{tenure_months},{spend:.2f},{plan},{score:.4f},{label}")


if __name__ == "__main__":
    main()

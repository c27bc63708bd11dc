"""Draw the README's picture from the README's own data: `python docs/first_picture.py`."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import statsmodels.formula.api as smf

HERE = Path(__file__).parent
names = {}
exec(
    re.search(r"```python\n(.*?)```", (HERE.parent / "README.md").read_text("utf-8"), re.S)[1],
    names,
)
trial = names["trial"]

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.3), layout="constrained")
for treated, label, color in ((0, "untreated", "0.45"), (1, "treated", "tab:orange")):
    left.plot("clinic", "pain", "o", data=trial[trial.treated == treated], color=color, label=label)
left.set(title="Only one clinic gave the treatment", ylabel="pain", xlim=(-0.5, 2.5))
left.legend(loc="upper right")

for base in trial.clinic.unique():
    fit = smf.ols("pain ~ treated + C(clinic, Treatment(base))", trial).fit()
    effect, (_, upper) = fit.params["treated"], fit.conf_int().loc["treated"]
    right.errorbar(effect, base, xerr=upper - effect, fmt="o", color="tab:orange")
right.axvline(0, color="0.45", linewidth=0.8)
right.set(title="So its fitted effect is arbitrary", ylabel="reference clinic", ylim=(2.5, -0.5))
right.set_xlabel("effect of the treatment, with 95% interval")
for axes in (left, right):
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(HERE / "first_picture.png", dpi=100)

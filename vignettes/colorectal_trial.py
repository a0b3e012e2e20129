# %% [markdown]
# # Reporting a trial: from curves to RMST
#
# 855 patients with metastatic colorectal cancer had chemotherapy alone (`TRT_C` 0) or with
# panitumumab (1). Progression was found by scans, so it lies between days `L` and `R`; some times
# are exact. `KRAS_C` is the tumour's KRAS status.

# %%
import matplotlib.pyplot as plt

import icenpy as ic

trial = ic.load_dataset("colorectal")
curves = ic.ic_np("cbind(L, R) ~ TRT_C", trial)
print(curves)
curves.plot(ci_level=0.95, xlab="Days", ylab="Progression-free survival", at_risk=True)
plt.show()
print(ic.ic_test("cbind(L, R) ~ TRT_C + strata(KRAS_C)", trial))

# %% [markdown]
# Between scans the data only bound each curve, so the bands are wider there. A patient counts as
# at risk while known to be free of progression.
#
# ## A Cox model, and its checks

# %%
cox = ic.ic_sp("cbind(L, R) ~ TRT_C + KRAS_C", trial)
print(cox)
print(ic.cox_zph(cox))

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
cox.plot_fit(by="TRT_C", ax=left)
cox.plot_coxsnell(ax=right)
plt.show()

# %% [markdown]
# `cox_zph` tests whether a hazard ratio drifts with time. On the left, the model's curves should
# stay within the bands of the NPMLE; on the right, the residuals should follow the diagonal.
# `dfbetas` shows whether any one patient moves a coefficient, in standard errors.

# %%
print(cox.residuals("dfbetas").abs().max().round(2))

# %% [markdown]
# ## The difference in restricted mean survival time
#
# `standardize` gives every patient each treatment in turn, and averages their curves. The area
# under such a curve up to day 365 is the expected time free of progression in the first year.

# %%
print(cox.standardize("TRT_C", q=365, fun="rmst").round(1))
print(cox.standardize("TRT_C", q=365, fun="rmst", contrast="difference").round(3))

# %% [markdown]
# The interval holds wherever progression fell between two scans. The same call on the NPMLE needs
# no model, and a spline gives a narrower interval by assuming that the hazard is smooth.

# %%
spline = ic.ic_par("cbind(L, R) ~ TRT_C + KRAS_C", trial, dist="spline")
for fit in (curves, spline):
    print(fit.standardize("TRT_C", q=365, fun="rmst", contrast="difference").round(3))

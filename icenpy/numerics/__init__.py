"""Array code that the models share. Nothing here imports pandas, formulaic or matplotlib.

Infinities are ordinary values in this code (an open end, an underflowed tail), so callers run it
under ``numpy.errstate(all="ignore")``, as every public function does through `icenpy.errors.quiet`.
"""

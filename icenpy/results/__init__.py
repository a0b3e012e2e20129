"""What every fit offers, written once.

A model supplies a `Curves` and draws of its parameters; `Result` builds the rest on those.
"""

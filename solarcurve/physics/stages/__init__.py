"""The model chain's stages: one module per topic, one table of models per stage.

A formula takes physical quantities, so that it can be checked against its paper. The stage's table adapts it to the
chain's inputs. Models that read other rows take `ChainInputs`, which knows the rows that each may see.

Two reviews are cited throughout: Yang et al. (2024), doi:10.1007/s00376-024-3229-4, and Simankov et al. (2023),
doi:10.2205/2023ES02SI01.
"""

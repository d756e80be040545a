"""The learners of k_PV, behind one contract, and the same as scikit-learn estimators."""

"""The regressors that learn k_PV."""

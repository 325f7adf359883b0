"""Any smooth distribution of ``scipy.stats`` as a family."""

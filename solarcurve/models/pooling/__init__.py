"""One model of k_PV that a fleet's plants share."""

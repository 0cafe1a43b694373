"""The driver, and the arguments and checks that several estimators take."""

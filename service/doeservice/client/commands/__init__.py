"""A program in any language as a simulator.

The entry points are `invocation.Invocation`, which checks a command against a study and prepares
each run's arguments and folder, and `simulator.run_command`, which works through an experiment.
"""

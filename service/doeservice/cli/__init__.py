"""The `doe` command. `main.main` is the entry point, and `main.app` lists the subcommands.

Subcommands import what they need when they run, so that --help is quick.
"""

"""The test of accuracy: do a configuration's draws follow the whole truth?"""

"""Views of the fitted intensity: how strong a link is, who infected whom, and what comes next.

docs/answers.md describes them.
"""

"""The text formats. Start with decoder.py, which takes these steps in order:

lines.py -> form.py -> reader.py.
prose.py tells status lines from damaged ones.
"""

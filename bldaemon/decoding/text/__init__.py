"""The text formats. Start with decoder.py, which takes these steps in order:

transcoding -> lines -> their form (form.py) -> reader (with numerals).
prose.py tells status lines from damaged ones.
"""

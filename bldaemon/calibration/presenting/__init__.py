"""What presents, and decides nothing. wording.py has the sentences and tables.

text.py lays them out for a terminal, where shell.py writes the next command. report.py lays them
out as a page, with the pictures of plots.py and signal_plots.py. page.py is the frame that it
shares with the report of `assess`.
"""

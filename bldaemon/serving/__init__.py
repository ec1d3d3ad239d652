"""From the pool to the readers, all on the daemon's event loop.

Workers put bytes into pool.py. dispatch.py takes them out in fair shares, passes them through the
backstop, and gives them to each reader.py of an output: fifo.py, sockets.py, egd.py or kernel.py.
status.py and log.py tell of it.
"""

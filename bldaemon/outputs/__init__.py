"""Where bytes leave: FIFOs, stream sockets, EGD and the kernel's pool, all on one event loop."""

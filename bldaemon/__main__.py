from bldaemon.cli import main

main()
